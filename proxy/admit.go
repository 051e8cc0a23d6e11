package proxy

import (
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// admit takes a slot in the peer's window, or a place in its queue.
func (x *exchange) admit() {
	if x.awaitsPhone() && x.proxy.port.stopping.Load() && !x.consumer.own && !x.choice.Peer().SharedState {
		x.refuse(x.congested(shedStopping, time.Second))
		return
	}
	t := &x.ticket
	*t = ticket{
		owner: x, gate: t.gate, rank: rankOf(x.priority, x.finishing()), flow: flowKey{x.consumer.name, x.agent},
		mps: x.mps, completes: x.completes, lends: x.route.Op == sbi.OpSendMTSMS, since: x.now,
	}
	rules := &x.settings.Priority
	switch verdict, backlog := x.proxy.admission.enter(t, rules.Queue, &x.woken); {
	case verdict == admitted:
		x.attempt()
	case verdict == turnedAway:
		x.divertOrRefuse(shedQueueFull, time.Second)
	case x.spared():
		x.wait(forSlot, x.deadline)
	default:
		// As in CoDel, a queue that absorbs a burst is kept and a standing one is cut short.
		bound := rules.MaxWait
		if backlog >= rules.MaxWait {
			bound = rules.StandingWait
		}
		x.wait(forSlot, x.now.Add(min(bound, x.deadline.Sub(x.now))))
	}
}

// dequeued resumes a request that another has admitted or evicted.
func (x *exchange) dequeued() {
	x.leaveQueue()
	switch {
	case x.over():
		x.releaseSlot()
		x.giveUp()
	case x.ticket.slot == noSlot:
		x.divertOrRefuse(shedEvicted, time.Second)
	default:
		x.attempt()
	}
}

func (x *exchange) waitedTooLong() {
	if x.proxy.admission.withdraw(&x.ticket) {
		x.leaveQueue()
		x.divertOrRefuse(shedWait, time.Second)
	}
}

func (x *exchange) leaveQueue() {
	waited := x.now.Sub(x.ticket.since)
	x.waitingFor, x.queued = forNothing, x.queued+waited
	x.proxy.metrics.queueWait.WithLabelValues(x.class()).Observe(waited.Seconds())
}

func (x *exchange) releaseSlot() {
	if x.ticket.slot != noSlot {
		x.proxy.admission.release(&x.ticket, &x.woken)
		x.upstream.closeIfRetired()
	}
}
