package proxy

import (
	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// inspect reads the body of an SMS or NIDD request, and never alters it.
func (x *exchange) inspect() *sbi.Message {
	op, mode := x.route.Op, x.settings.Inspect
	// Inflating would hold up the connection, so a compressed body is the producer's to check.
	if op == nil || x.compressed || mode == InspectOff && !x.mayBeAwaited() {
		return nil
	}
	found, fault := model.Inspect(op, x.contentType, x.req.Body, x.settings.Limits.JSONDepth)
	if fault == nil {
		if op == sbi.OpUplinkSMS && found.Completes {
			x.noteAcknowledgement()
		}
		return nil
	}
	if mode != InspectOff {
		x.proxy.metrics.fault(op, fault)
	}
	if mode != InspectEnforce {
		return nil
	}
	if x.proxy.peers.Load().Tokens != nil {
		x.fault = fault // a stranger learns of a missing token first
		return nil
	}
	return fault.Response()
}

// mayBeAwaited reports whether it matters, even with inspection off, that an
// uplink SMS is an acknowledgement.
func (x *exchange) mayBeAwaited() bool {
	return x.route.Op == sbi.OpUplinkSMS && (x.proxy.transfers.count.Load() > 0 || x.proxy.admission.waiting.Load() > 0)
}

func (x *exchange) noteAcknowledgement() {
	x.completes = true
	if priority, waits := x.proxy.transfers.priorityOf(x.route.Key); waits && priority < x.priority {
		x.assignPriority(priority)
	}
}
