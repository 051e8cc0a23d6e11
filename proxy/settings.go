package proxy

import (
	"net/netip"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// Settings are what a reload can change. Start from DefaultSettings.
type Settings struct {
	// FQDN names the proxy in Via, Server and its load reports.
	FQDN    string
	Routing routing.Config
	// AllowTargets lists the networks that may be dialled for a target that
	// is neither configured nor discovered.
	AllowTargets []netip.Prefix
	// MaxForwardHops is given to a request that goes to another SCP without
	// one. With 0, none is added.
	MaxForwardHops int
	Inspect        Inspect
	Limits         Limits
	Timeouts       Timeouts
	Retry          Retry
	Priority       Priority
	Overload       Overload
	// AccessLog is the share of requests that are logged, from 0 to 1.
	AccessLog float64
}

// Inspect says what happens to a malformed SMS or NIDD request.
type Inspect uint8

// The modes of inspection.
const (
	InspectObserve Inspect = iota
	InspectEnforce
	InspectOff
)

// Limits bound what a peer can make the proxy hold.
type Limits struct {
	// Body and Headers are the most bytes in one message.
	Body, Headers int
	// Streams is the most ordinary requests open on one connection. MPS requests
	// and acknowledgements have an eighth more to themselves.
	Streams     int
	Connections int
	JSONDepth   int
	// InFlight is the window of a producer whose Spec sets none.
	InFlight int
}

// Timeouts bound how long the proxy waits.
type Timeouts struct {
	// Request, and MTDelivery for operations that wait for a phone, apply where a
	// request has no 3gpp-Sbi-Max-Rsp-Time.
	Request, MTDelivery time.Duration
	// SenderTimestamp counts Max-Rsp-Time from 3gpp-Sbi-Sender-Timestamp
	// rather than from the request's arrival.
	SenderTimestamp bool
	Dial            time.Duration
	// Read is for a whole request to arrive, Write for a peer to take what is
	// sent, and Idle for a connection with no request.
	Read, Write, Idle time.Duration
	// Ping is the interval between PINGs to a silent producer.
	Ping time.Duration
}

// Retry bounds the attempts that one request may take.
type Retry struct {
	// Attempts is the most producers that may refuse or fail one request.
	Attempts int
	// Budget is the percentage of one producer's requests that may be retried, after a first Burst.
	Budget, Burst int
	Redirects     int
	// Search is the most other members that are asked for a context.
	Search int
}

// Priority orders requests when there are more than producers can take.
type Priority struct {
	// MPS is the last value that counts as MPS.
	MPS sbi.Priority
	// Trusted says who may claim MPS; nil is everyone.
	Trusted *Consumers
	Rules   []PriorityRule
	// Queue is the most requests that may wait, for all producers together.
	Queue int
	// An ordinary request waits for at most MaxWait, or StandingWait where its
	// queue has not been empty for MaxWait.
	MaxWait, StandingWait time.Duration
	// Headroom is the percentage of a window that MPS may use beyond it.
	Headroom int
	// DSCP marks the connections that carry MPS.
	DSCP int
	// FinishFirst puts acknowledgements ahead of new work.
	FinishFirst bool
}

// PriorityRule gives a priority to requests that state none. An empty field matches all.
type PriorityRule struct {
	Operations  []*sbi.Operation
	Consumers   *Consumers
	Subscribers []sbi.KeyRange
	Priority    sbi.Priority
}

// Overload says how load is cut.
type Overload struct {
	// EnforceOCI refuses what a producer's OCI asks to be spared and no other member can take.
	EnforceOCI bool
	RateLimits []RateLimit
	// MaxLag is how long work may wait for a busy CPU before requests are shed; 0 is for ever.
	MaxLag time.Duration
	// CPU is the number of cores whose use starts shedding; 0 is no limit.
	CPU float64
}

// RateLimit gives each consumer that it matches Rate requests a second, and Burst at once.
type RateLimit struct {
	Consumers *Consumers
	Rate      float64
	Burst     int
}

// DefaultSettings returns the settings of a proxy that knows no producer.
func DefaultSettings() Settings {
	return Settings{
		FQDN:         "localhost",
		AllowTargets: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")},
		Limits:       Limits{Body: 4 << 20, Headers: 64 << 10, Streams: 2048, Connections: 10000, JSONDepth: 32, InFlight: 1024},
		Timeouts: Timeouts{
			Request: 10 * time.Second, MTDelivery: 2 * time.Minute, SenderTimestamp: true, Dial: 2 * time.Second,
			Read: 10 * time.Second, Write: 10 * time.Second, Idle: 10 * time.Minute, Ping: time.Minute,
		},
		Retry: Retry{Attempts: 3, Budget: 20, Burst: 100, Redirects: 5, Search: 8},
		Priority: Priority{
			MPS: 3, Queue: 4096, MaxWait: time.Second, StandingWait: 100 * time.Millisecond,
			Headroom: 25, DSCP: 46, FinishFirst: true,
		},
		Overload: Overload{MaxLag: 100 * time.Millisecond},
	}
}
