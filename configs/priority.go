package configs

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs/internal/loader"
)

// Priority orders requests when there are more than producers can take.
type Priority struct {
	// MPS is the last value of 3gpp-Sbi-Message-Priority that counts as MPS.
	MPS int `yaml:"mps"`
	// Trusted lists who may claim MPS. Others are treated, and forwarded, as default.
	Trusted []Consumer `yaml:"trusted"`
	// Rules give a priority to requests that state none. The first that matches applies.
	Rules []PriorityRule `yaml:"rules"`
	// Queue is the most requests that may wait, for all instances together.
	Queue int `yaml:"queue"`
	// MaxWait is the longest that an ordinary request waits.
	MaxWait time.Duration `yaml:"maxWait"`
	// StandingWait takes its place once a queue has not been empty for maxWait.
	StandingWait time.Duration `yaml:"standingWait"`
	// Headroom is the percentage of maxInFlight that MPS may use beyond it.
	Headroom int `yaml:"headroom"`
	// DSCP marks the connections that carry MPS.
	DSCP int `yaml:"dscp"`
	// FinishFirst puts a phone's acknowledgements ahead of new work.
	FinishFirst bool `yaml:"finishFirst"`
}

func (p *Priority) setDefaults() {
	*p = Priority{
		MPS: 3, Trusted: []Consumer{{Anyone: true}}, Queue: 4096, MaxWait: time.Second, StandingWait: 100 * time.Millisecond,
		Headroom: 25, DSCP: 46, FinishFirst: true,
	}
}

func (p *Priority) validate(r report) {
	// With the default priority counted as MPS, nothing could be cut for MPS.
	between(r, "mps", p.MPS, 0, int(sbi.DefaultPriority)-1)
	atLeast(r, "queue", p.Queue, 0)
	atLeast(r, "maxWait", p.MaxWait, time.Millisecond)
	if !r.Given("standingWait") {
		p.StandingWait = min(p.StandingWait, p.MaxWait)
	}
	between(r, "standingWait", p.StandingWait, time.Millisecond, max(p.MaxWait, time.Millisecond))
	between(r, "headroom", p.Headroom, 0, 1000)
	between(r, "dscp", p.DSCP, 0, 63)
}

// PriorityRule gives a priority to the requests that match all its lists. A
// list that is left out matches everything.
type PriorityRule struct {
	// Operations are written as "nsmsf-sms/sendsms", or "nsmsf-sms" for a whole API.
	Operations []Operations `yaml:"operations"`
	// Consumers says whose requests it is for.
	Consumers []Consumer `yaml:"consumers"`
	// Subscribers are SUPIs or GPSIs, as in the path.
	Subscribers []Subscribers `yaml:"subscribers"`
	// Priority is the value to give, from 0 to 31.
	Priority int `yaml:"priority"`
}

func (p *PriorityRule) validate(r report) {
	if !r.Given("priority") {
		r.Fail("priority", "a rule needs a priority; add one such as `priority: 2`")
	}
	between(r, "priority", p.Priority, 0, int(sbi.LowestPriority))
}

// Operations names one operation, or all of one API.
type Operations string

// UnmarshalText reads a name that the table of operations has.
func (o *Operations) UnmarshalText(text []byte) error {
	if *o = Operations(strings.ToLower(string(text))); len(o.Rows()) > 0 {
		return nil
	}
	var names []string
	for _, op := range sbi.Operations() {
		names = append(names, op.API.Name+"/"+op.Name)
	}
	return fmt.Errorf("%q is no operation; write an API's name, or one of %s", text, strings.Join(names, ", "))
}

// Rows returns the operations that o names.
func (o Operations) Rows() []*sbi.Operation {
	var rows []*sbi.Operation
	for _, op := range sbi.Operations() {
		if string(o) == op.API.Name || string(o) == op.API.Name+"/"+op.Name {
			rows = append(rows, op)
		}
	}
	return rows
}

// Overload says how load is cut.
type Overload struct {
	// EnforceOCI refuses the share of requests that a producer's OCI asks to be
	// spared, for consumers that cannot do so themselves.
	EnforceOCI bool `yaml:"enforceOci"`
	// RateLimits gives consumers a rate each. The first that matches applies.
	RateLimits []RateLimit `yaml:"rateLimits"`
	// MaxLag is how long work may wait for a busy CPU before requests are shed; 0 is for ever.
	MaxLag time.Duration `yaml:"maxLag"`
	// CPU is the number of cores whose use starts shedding; 0 is no limit.
	CPU float64 `yaml:"cpu"`
}

func (o *Overload) setDefaults() { o.MaxLag = 100 * time.Millisecond }

func (o *Overload) validate(r report) {
	atLeast(r, "maxLag", o.MaxLag, 0)
	atLeast(r, "cpu", o.CPU, 0)
}

// RateLimit gives each address, or certificate identity, that it matches a rate of its own.
type RateLimit struct {
	// Consumers says whom it is for. The default is everyone.
	Consumers []Consumer `yaml:"consumers"`
	// Rate is in requests a second.
	Rate float64 `yaml:"rate"`
	// Burst is the most requests at once. The default is one second's worth.
	Burst int `yaml:"burst"`
}

func (l *RateLimit) validate(r report) {
	if !(l.Rate >= 0.001 && l.Rate <= 1e9) {
		r.Fail("rate", "a rate limit needs a rate from 0.001 to 1000000000 requests a second; add one such as `rate: 100`")
		return
	}
	if !r.Given("burst") {
		l.Burst = max(int(l.Rate), 1)
	}
	atLeast(r, "burst", l.Burst, 1)
}

// Consumer names consumers in one of three ways: by address or network, as
// "cert:NAME" by a name in their client certificate, or as "agent:AMF" by their
// User-Agent. "any" is everyone.
type Consumer struct {
	Network         netip.Prefix
	Identity, Agent string
	Anyone          bool
}

// UnmarshalText reads any of the forms.
func (c *Consumer) UnmarshalText(text []byte) error {
	value := strings.TrimSpace(string(text))
	kind, name, _ := strings.Cut(value, ":")
	name = strings.TrimSpace(name)
	if network, err := loader.ParseNetwork(value); err == nil {
		*c = Consumer{Network: network}
	} else if strings.EqualFold(kind, "cert") && name != "" {
		*c = Consumer{Identity: name}
	} else if strings.EqualFold(kind, "agent") && name != "" {
		*c = Consumer{Agent: name}
	} else if strings.EqualFold(value, "any") {
		*c = Consumer{Anyone: true}
	} else {
		return fmt.Errorf("%q names no consumer; write an address or network such as 10.0.0.0/8, cert:amf1.example.net, agent:AMF or any", value)
	}
	return nil
}

func (c Consumer) String() string {
	switch {
	case c.Identity != "":
		return "cert:" + c.Identity
	case c.Agent != "":
		return "agent:" + c.Agent
	case c.Network.IsValid():
		return c.Network.String()
	}
	return "any"
}
