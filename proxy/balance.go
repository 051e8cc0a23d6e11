package proxy

import (
	"time"

	"github.com/sbiproxy/sbiproxy/routing"
)

const mostDiversions = 2

// balance goes on with the choice, or with another where that one is full or has asked to be spared.
func balance(x *exchange) stage {
	x.upstream = upstreamOf(x.choice.Peer())
	x.upstream.retries.Earn(x.settings.Retry.Budget)
	switch reason, wait := throttle(x); {
	case reason == nil && x.upstream.window.HasRoom():
	case reason == nil, reason == shedOCI && x.choice.Hop == nil && !x.enforcesOCI():
		chooseAnother(x, false) // it would be better, but this one will do
	default:
		return x.noRoom(reason, wait)
	}
	return proceed
}

// divert refuses for load only what no other member can take (TS 29.500 6.4.2.1).
func divert(x *exchange) stage {
	if chooseAnother(x, true) {
		return stageToken
	}
	return stageFallBack
}

// throttle says whether the chosen peer has asked not to get this request, and for how long.
func throttle(x *exchange) (*shedReason, time.Duration) {
	peer, producer := x.choice.Peer(), x.choice.Member
	if wait := x.plan.Held(peer, x.priority, x.now); wait > 0 && !x.spared() {
		return shedHeld, wait
	}
	if x.plan.Cut(peer, x.tier(), x.now) ||
		x.choice.Hop != nil && producer != nil && x.enforcesOCI() && x.plan.Cut(producer, x.tier(), x.now) {
		return shedOCI, time.Second
	}
	return nil, 0
}

// enforcesOCI reports whether a producer's OCI is ours to enforce. By default it
// is the consumer's (TS 29.500 6.4.3.1), and for an embedded NF's calls that is us.
func (in *inbound) enforcesOCI() bool { return in.settings.Overload.EnforceOCI || in.consumer.own }

// chooseAnother moves the request to a member with room, and reports whether it did.
func chooseAnother(x *exchange, lastResort bool) bool {
	// MPS has headroom where it is, and an acknowledgement belongs with its transfer.
	if x.diversions >= mostDiversions || x.completes || x.mps && !lastResort && x.upstream.window.HasHeadroom() {
		return false
	}
	choice, ok := x.plan.Divert(x.choice, lastResort, func(m *routing.Member) bool {
		return upstreamOf(m).window.HasRoom() && x.plan.Held(m, x.priority, x.now) == 0 && !x.plan.Overloaded(m, x.now)
	})
	if ok {
		x.diversions++
		x.proxy.metrics.retries.WithLabelValues("diverted").Inc()
		x.choice, x.upstream = choice, upstreamOf(choice.Peer())
	}
	return ok
}
