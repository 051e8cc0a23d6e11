package configs

import (
	"fmt"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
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
	if !r.given("standingWait") {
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
	if !r.given("priority") {
		r.fail("priority", "a rule needs a priority; add one such as `priority: 2`")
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
