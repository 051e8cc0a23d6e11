package configs

import "time"

// Limits bound what peers can make the node hold.
type Limits struct {
	// Body is the largest request or response body.
	Body Size `yaml:"body"`
	// Headers is the largest header list, counted as RFC 9113 6.5.2 does.
	Headers Size `yaml:"headers"`
	// Streams is the most ordinary requests open on one connection.
	Streams int `yaml:"streams"`
	// Connections is the most connections from consumers.
	Connections int `yaml:"connections"`
	// JSONDepth is the deepest JSON nesting that inspection accepts.
	JSONDepth int `yaml:"jsonDepth"`
	// Buffers is the most bytes of messages held at once.
	Buffers Size `yaml:"buffers"`
	// InFlight is the maxInFlight of a producer that is not in sets.
	InFlight int `yaml:"inFlight"`
	// Owners is the most contexts whose instance is remembered.
	Owners int `yaml:"owners"`
	// Redirects is the most 308s that are remembered.
	Redirects int `yaml:"redirects"`
	// Targets is the most addresses in use that are not in sets.
	Targets int `yaml:"targets"`
}

func (l *Limits) setDefaults() {
	*l = Limits{
		Body: 4 * mib, Headers: 64 * kib, Streams: 2048, Connections: 10000, JSONDepth: 32, Buffers: 256 * mib,
		InFlight: 1024, Owners: 262144, Redirects: 65536, Targets: 4096,
	}
}

func (l *Limits) validate(r report) {
	between(r, "body", l.Body, 1, 1024*mib)
	between(r, "headers", l.Headers, kib, mib)
	between(r, "streams", l.Streams, 1, 1<<20)
	atLeast(r, "connections", l.Connections, 1)
	between(r, "jsonDepth", l.JSONDepth, 2, 1000)
	atLeast(r, "inFlight", l.InFlight, 1)
	atLeast(r, "owners", l.Owners, 1)
	atLeast(r, "redirects", l.Redirects, 1)
	atLeast(r, "targets", l.Targets, 1)
	if l.Buffers < 4*l.Body {
		r.Fail(r.blame("buffers", "body"), "limits.buffers is %s, too little for bodies of %s; make it four times limits.body or more", l.Buffers, l.Body)
	}
}

// Timeouts bound how long the node waits.
type Timeouts struct {
	// Request is the deadline of a request with no 3gpp-Sbi-Max-Rsp-Time.
	Request time.Duration `yaml:"request"`
	// MTDelivery takes its place on the operations that wait for a phone's report.
	MTDelivery time.Duration `yaml:"mtSms"`
	// SenderTimestamp counts Max-Rsp-Time from 3gpp-Sbi-Sender-Timestamp. Turn
	// it off where the consumers' clocks are not synchronised with this one.
	SenderTimestamp bool `yaml:"senderTimestamp"`
	// Dial is for a connection to a producer, with its TLS handshake.
	Dial time.Duration `yaml:"dial"`
	// Read is for a whole request to arrive.
	Read time.Duration `yaml:"read"`
	// Write is for a peer to take what is sent to it.
	Write time.Duration `yaml:"write"`
	// Idle closes a connection that has had no request for this long.
	Idle time.Duration `yaml:"idle"`
	// Ping is the interval between PINGs to a silent producer.
	Ping time.Duration `yaml:"ping"`
	// Shutdown is how long SIGTERM waits for the requests in flight.
	Shutdown time.Duration `yaml:"shutdown"`
}

func (t *Timeouts) setDefaults() {
	*t = Timeouts{
		Request: 10 * time.Second, MTDelivery: 2 * time.Minute, SenderTimestamp: true, Dial: 2 * time.Second,
		Read: 10 * time.Second, Write: 10 * time.Second, Idle: 10 * time.Minute, Ping: time.Minute, Shutdown: 2 * time.Minute,
	}
}

func (t *Timeouts) validate(r report) {
	atLeast(r, "request", t.Request, time.Millisecond)
	atLeast(r, "mtSms", t.MTDelivery, time.Millisecond)
	atLeast(r, "dial", t.Dial, time.Millisecond)
	atLeast(r, "read", t.Read, 10*time.Millisecond)
	atLeast(r, "write", t.Write, 10*time.Millisecond)
	atLeast(r, "idle", t.Idle, 10*time.Millisecond)
	atLeast(r, "ping", t.Ping, time.Minute) // TS 29.500 5.2.6
	atLeast(r, "shutdown", t.Shutdown, 0)
}
