package proxy

import (
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

// prioritise settles a request's priority (TS 29.500 6.8). The header changes
// only where the operator's settings give another value than the consumer did.
func (in *inbound) prioritise() {
	rules := &in.settings.Priority
	if in.priorityHeaders == 0 {
		in.assignPriority(rules.byRule(in.route, in.consumer, in.agent))
		return
	}
	stated, valid := sbi.ParsePriority(in.statedPriority)
	if valid = valid && in.priorityHeaders == 1; !valid {
		stated = sbi.DefaultPriority
		in.metrics().malformed(sbi.HeaderMessagePriority)
	}
	// A lenient producer might read a malformed value as MPS.
	if (!valid || stated <= rules.MPS) && !in.consumer.own && !rules.Trusted.include(in.consumer, in.agent) {
		in.metrics().demotions.Inc()
		in.req.Header.Set(sbi.HeaderMessagePriority, sbi.DefaultPriority.String())
		in.priority = sbi.DefaultPriority
		return
	}
	in.priority, in.mps = stated, stated <= rules.MPS
}

// assignPriority also tells the producer, unless the consumer stated a priority itself.
func (in *inbound) assignPriority(p sbi.Priority) {
	in.priority, in.mps = p, p <= in.settings.Priority.MPS
	if in.priorityHeaders == 0 && p != sbi.DefaultPriority {
		in.req.Header.Set(sbi.HeaderMessagePriority, p.String())
	}
}

func (p *Priority) byRule(route sbi.Route, from *consumer, agent string) sbi.Priority {
	for i := range p.Rules {
		rule := &p.Rules[i]
		if (len(rule.Operations) == 0 || slices.Contains(rule.Operations, route.Op)) && rule.Consumers.include(from, agent) &&
			(len(rule.Subscribers) == 0 || slices.ContainsFunc(rule.Subscribers, func(r sbi.KeyRange) bool { return r.Holds(route.Key) })) {
			return rule.Priority
		}
	}
	return sbi.DefaultPriority
}

// finishing reports whether the request goes ahead of new work.
func (in *inbound) finishing() bool { return in.completes && in.settings.Priority.FinishFirst }

// spared reports whether the request is exempt from the ordinary throttles.
func (in *inbound) spared() bool { return in.mps || in.finishing() }

// tier says how long the request is spared when a share of all must be cut.
func (in *inbound) tier() loss.Tier {
	switch {
	case in.mps:
		return loss.MPS
	case in.finishing():
		return loss.Finishing
	case in.priority < sbi.DefaultPriority:
		return loss.Raised
	case in.priority == sbi.DefaultPriority:
		return loss.Ordinary
	}
	return loss.Low
}

// class is the priority as metrics group it.
func (in *inbound) class() string {
	switch {
	case in.mps:
		return "mps"
	case in.priority < sbi.DefaultPriority:
		return "high"
	case in.priority == sbi.DefaultPriority:
		return "default"
	}
	return "low"
}

// urgent lets a response inherit its request's priority, unless it states its own (TS 29.500 6.8.2).
func (in *inbound) urgent(resp *sbi.Message) bool {
	if stated, valid := sbi.ParsePriority(resp.Header.Get(sbi.HeaderMessagePriority)); valid {
		return stated <= in.settings.Priority.MPS
	}
	return in.mps
}
