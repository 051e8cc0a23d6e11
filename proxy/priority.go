package proxy

import (
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

// prioritise settles a request's priority (TS 29.500 6.8). The header changes
// only where the operator's settings give another value than the consumer did.
func (x *exchange) prioritise() {
	rules := &x.settings.Priority
	if x.priorityHeaders == 0 {
		x.assignPriority(rules.byRule(x.route, x.consumer, x.agent))
		return
	}
	stated, valid := sbi.ParsePriority(x.statedPriority)
	if valid = valid && x.priorityHeaders == 1; !valid {
		stated = sbi.DefaultPriority
		x.proxy.metrics.malformed(sbi.HeaderMessagePriority)
	}
	// A lenient producer might read a malformed value as MPS.
	if (!valid || stated <= rules.MPS) && !x.consumer.own && !rules.Trusted.include(x.consumer, x.agent) {
		x.proxy.metrics.demotions.Inc()
		x.req.Header.Set(sbi.HeaderMessagePriority, sbi.DefaultPriority.String())
		x.priority = sbi.DefaultPriority
		return
	}
	x.priority, x.mps = stated, stated <= rules.MPS
}

// assignPriority also tells the producer, unless the consumer stated a priority itself.
func (x *exchange) assignPriority(p sbi.Priority) {
	x.priority, x.mps = p, p <= x.settings.Priority.MPS
	if x.priorityHeaders == 0 && p != sbi.DefaultPriority {
		x.req.Header.Set(sbi.HeaderMessagePriority, p.String())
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
func (x *exchange) finishing() bool { return x.completes && x.settings.Priority.FinishFirst }

// spared reports whether the request is exempt from the ordinary throttles.
func (x *exchange) spared() bool { return x.mps || x.finishing() }

func (x *exchange) standing() loss.Standing {
	switch {
	case x.mps:
		return loss.MPS
	case x.finishing():
		return loss.Finishing
	case x.priority < sbi.DefaultPriority:
		return loss.Raised
	case x.priority == sbi.DefaultPriority:
		return loss.Ordinary
	}
	return loss.Low
}

// class is the priority as metrics group it.
func (x *exchange) class() string {
	switch {
	case x.mps:
		return "mps"
	case x.priority < sbi.DefaultPriority:
		return "high"
	case x.priority == sbi.DefaultPriority:
		return "default"
	}
	return "low"
}
