package proxy

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

func (x *exchange) startPlan() *sbi.Message {
	if problem := x.proxy.router.Plan(&x.plan, x.req, x.route, x.scps > 0); problem != nil {
		return problem.Response()
	}
	x.plan.SetConsumer(x.consumer.name)
	x.proxy.retries.earn(&x.settings.Retry)
	return x.checkReturn()
}

// selectProducer takes the plan's next choice, asking the NRF where it has none.
func (x *exchange) selectProducer() {
	for !x.over() {
		if choice, ok := x.plan.Next(); ok {
			x.sendTo(choice)
			return
		}
		discoverer := x.proxy.peers.Load().Discoverer
		if discoverer == nil {
			x.delegate()
			return
		}
		query, ok := x.plan.NextQuery(x.req.Header)
		if !ok {
			x.delegate()
			return
		}
		group := discoverer.Cached(query)
		if group == nil {
			x.discover(discoverer, query)
			return
		}
		x.plan.Offer(group)
	}
	x.giveUp()
}

// delegate is the last resort: the default next hop, if there is one.
func (x *exchange) delegate() {
	if choice, ok := x.plan.Delegate(); ok {
		x.sendTo(choice)
	} else {
		x.exhausted()
	}
}

func (x *exchange) discover(discoverer routing.Discoverer, query routing.Query) {
	x.runErrand(func(ctx context.Context) func() {
		group, problem := discoverer.Discover(ctx, query)
		return func() {
			if problem == nil {
				x.plan.Offer(group)
			} else if x.failure == nil {
				x.failure = problem
			}
			x.selectProducer()
		}
	})
}

// mostErrands bounds the goroutines that wait for the NRF. MPS may have as many again.
const mostErrands = 4096

// runErrand offloads a wait for the NRF. What work returns does not run for a request that is over.
func (x *exchange) runErrand(work func(context.Context) (resume func())) {
	errands := &x.proxy.errands
	if n := errands.Add(1); n > mostErrands && (!x.mps || n > 2*mostErrands) {
		errands.Add(-1)
		x.refuse(x.congested(shedErrands, time.Second))
		return
	}
	x.offload(func(ctx context.Context) func() {
		resume := work(ctx)
		errands.Add(-1)
		return func() {
			if x.over() {
				x.giveUp()
			} else {
				resume()
			}
		}
	})
}

// sendTo goes on with a choice, or with another where that one has asked to be spared.
func (x *exchange) sendTo(choice routing.Choice) {
	x.choose(choice)
	switch reason, wait := x.throttle(); {
	case reason == nil && x.ticket.gate.hasRoom():
		x.withToken()
	case reason == nil, reason == shedOCI && x.choice.Hop == nil && !x.enforcesOCI():
		// Another member would be better, but this one will do.
		if !x.divert(false) {
			x.withToken()
		}
	default:
		x.divertOrRefuse(reason, wait)
	}
}

// enforcesOCI reports whether a producer's OCI is ours to enforce. By default it
// is the consumer's (TS 29.500 6.4.3.1), and for an embedded NF's calls that is us.
func (x *exchange) enforcesOCI() bool { return x.settings.Overload.EnforceOCI || x.consumer.own }

func (x *exchange) choose(choice routing.Choice) {
	x.choice = choice
	x.upstream = choice.Peer().Link().(*upstream)
	x.ticket.gate = &x.upstream.gate
	x.ticket.gate.resize(choice.Peer().MaxInFlight, x.settings)
}

// throttle says whether the chosen peer has asked not to get this request, and for how long.
func (x *exchange) throttle() (*shedReason, time.Duration) {
	peer, producer := x.choice.Peer(), x.choice.Member
	if wait := x.plan.Held(peer, x.priority, x.now); wait > 0 && !x.spared() {
		return shedHeld, wait
	}
	if x.plan.Cut(peer, x.standing(), x.now) ||
		x.choice.Hop != nil && producer != nil && x.enforcesOCI() && x.plan.Cut(producer, x.standing(), x.now) {
		return shedOCI, time.Second
	}
	return nil, 0
}

// divert moves the request to a member with room, and reports whether it did.
func (x *exchange) divert(lastResort bool) bool {
	// MPS has headroom where it is, and an acknowledgement belongs with its transfer.
	if x.diversions >= mostDiversions || x.completes || x.mps && !lastResort && x.ticket.gate.hasHeadroom() {
		return false
	}
	choice, ok := x.plan.Divert(x.choice, lastResort, func(m *routing.Member) bool {
		return m.Link().(*upstream).gate.hasRoom() && x.plan.Held(m, x.priority, x.now) == 0 && !x.plan.Overloaded(m, x.now)
	})
	if ok {
		x.diversions++
		x.proxy.metrics.retries.WithLabelValues("diverted").Inc()
		x.choose(choice)
		x.withToken()
	}
	return ok
}

const mostDiversions = 2

// divertOrRefuse refuses only what no other member can take (TS 29.500 6.4.2.1).
func (x *exchange) divertOrRefuse(reason *shedReason, retryAfter time.Duration) {
	x.congestion, x.congestionWait = reason, retryAfter
	if !x.divert(true) {
		x.exhausted()
	}
}
