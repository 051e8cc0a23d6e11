package proxy

import (
	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// inspect reads the body of an SMS or NIDD request, and never alters it.
func inspect(x *exchange) stage {
	p, op, mode := x.proxy, x.route.Op, x.settings.Inspect
	// Inflating would hold up the connection, so a compressed body is the producer's to check.
	if op == nil || x.compressed || mode == InspectOff && !p.mayAwait(op) {
		return proceed
	}
	found, fault := model.Inspect(op, x.contentType, x.req.Body, x.settings.Limits.JSONDepth)
	if fault == nil {
		if x.completes = op == sbi.OpUplinkSMS && found.Completes; x.completes {
			if priority, waits := p.transfers.priorityOf(x.route.Key); waits && priority < x.priority {
				x.assignPriority(priority)
			}
		}
		return proceed
	}
	if mode != InspectOff {
		p.metrics.fault(op, fault)
	}
	switch {
	case mode != InspectEnforce:
	case p.peers.Load().Tokens != nil:
		x.fault = fault // a stranger learns of a missing token first
	case isPhonesFault(op, fault) && p.peers.Load().Embedded[sbi.NFTypeSMSF] != nil:
		x.fault = fault // until it is known which SMSF the request is for
	default:
		return x.refuse(fault.Response())
	}
	return proceed
}

// isPhonesFault reports whether a sound request carries a phone's broken CP or RP.
func isPhonesFault(op *sbi.Operation, fault *sbi.Problem) bool {
	return op == sbi.OpUplinkSMS && fault.Cause == sbi.CauseSMSPayloadError
}

// mayAwait reports whether it matters, even with inspection off, that a request is an acknowledgement.
func (p *Proxy) mayAwait(op *sbi.Operation) bool {
	return op == sbi.OpUplinkSMS && (p.transfers.anyOpen() || p.admission.Waiting() > 0)
}
