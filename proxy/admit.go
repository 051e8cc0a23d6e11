package proxy

import (
	"cmp"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// admit takes a slot in the peer's window, or a place in its queue.
func admit(x *exchange) stage {
	peer, from, rules := x.choice.Peer(), x.consumer, &x.settings.Priority
	if x.awaitsPhone() && x.proxy.port.stopping.Load() && !from.own && !peer.SharedState {
		return x.refuse(x.congested(shedStopping, time.Second))
	}
	window := &x.upstream.window
	window.Resize(cmp.Or(peer.MaxInFlight, x.settings.Limits.InFlight), rules.Headroom)
	t := &x.ticket
	*t = admission.Ticket{}
	t.Owner, t.Window, t.Flow, t.Since = x, window, admission.Flow{Name: from.name, Agent: x.agent}, x.now
	t.Priority, t.Tier, t.Completes, t.Finishing = x.priority, x.tier(), x.completes, x.finishing()
	t.Lends, t.NoWait = x.route.Op == sbi.OpSendMTSMS, from.overStreams(0) && !x.spared()
	if !from.own {
		t.Bytes = int64(h2.StreamCost + x.headerBytes + len(x.req.Body))
	}
	verdict, backlog := x.proxy.admission.Enter(t, rules.Queue, &x.woken)
	switch verdict {
	case admission.Admitted:
		return stageAttempt
	case admission.QueueFull:
		return x.noRoom(shedQueueFull, time.Second)
	case admission.WindowFull:
		return x.noRoom(shedStreams, time.Second)
	case admission.OverShare:
		return x.noRoom(shedShare, time.Second)
	case admission.Queued:
	}
	from.queued.Add(1)
	if x.spared() {
		return x.wait(forSlot, x.deadline)
	}
	// As in CoDel, a queue that absorbs a burst is kept, and a standing one is cut short.
	bound := rules.MaxWait
	if backlog >= rules.MaxWait {
		bound = rules.StandingWait
	}
	return x.wait(forSlot, x.now.Add(min(bound, x.deadline.Sub(x.now))))
}

// dequeue resumes a request that has left its queue: admitted, evicted or withdrawn.
func dequeue(x *exchange) stage {
	waited := x.now.Sub(x.ticket.Since)
	x.waitingFor, x.queued = forNothing, x.queued+waited
	x.consumer.queued.Add(-1)
	x.proxy.metrics.queueWait.WithLabelValues(x.class()).Observe(waited.Seconds())
	switch {
	case x.over():
		x.proxy.admission.Release(&x.ticket, &x.woken)
		return stageFallBack
	case x.ticket.HasSlot():
		return proceed
	case x.now.Before(x.wakeAt):
		return x.noRoom(shedEvicted, time.Second)
	}
	return x.noRoom(shedWait, time.Second)
}
