package smsf

import (
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// enqueue gives a delivery its place: after those of its priority or a higher
// one. A full queue aborts its last, which may be this one.
func (ps *phones) enqueue(t *mtTransfer) (first bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	p := ps.enterLocked(t.supi)
	place := len(p.mt)
	for place > 1 && p.mt[place-1].priority > t.priority {
		place--
	}
	p.mt = slices.Insert(p.mt, place, t)
	if last := len(p.mt) - 1; last > ps.options.Queue {
		p.mt[last].abort(errQueueFull)
		p.mt = slices.Delete(p.mt, last, last+1)
	}
	return place == 0
}

// openMT gives a delivery its TI and reference, and lets the phone's messages reach it.
func (ps *phones) openMT(t *mtTransfer, token string) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	h := ps.noteUseLocked(t.supi, 0)
	h.ti, h.reference = (h.ti+1)%reservedTI, h.reference+1
	h.used |= transactionBit(h.ti, true)
	t.open, t.ti, t.reference, t.token = true, h.ti, h.reference, token
}

// current returns the delivery whose transaction is open, or nil.
func (p *phone) current() *mtTransfer {
	if p == nil || len(p.mt) == 0 || !p.mt[0].open || p.mt[0].hold.Err() != nil {
		return nil
	}
	return p.mt[0]
}

func (p *phone) dispatchMT(message sms.Summary) bool {
	t := p.current()
	switch {
	case t == nil || t.ti != message.TI:
		return false
	case message.CP == sms.CPError:
		t.abort(refusedByPhone(sms.CPCause(message.Cause), t.received))
	case message.CP == sms.CPAck:
		t.received = true
		signal(t.acked)
	case message.Completes() && message.Reference == t.reference:
		// The report also stands for a CP-ACK that was lost (TS 24.011 5.3.4).
		t.received = true
		if len(t.report) == 0 {
			t.report <- smsleg.DecodeReport(message.RPDU)
		}
	default:
		return false // TS 24.011 9.3.2: it is not the report of this message
	}
	return true
}

// abortTransaction ends the transaction of a message that is answered with
// CP-ERROR (TS 24.011 9.2).
func (ps *phones) abortTransaction(supi string, message sms.Summary) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	switch p := ps.active[supi]; {
	case p == nil:
	case !message.TIFlag:
		p.dispatchMO(sms.Summary{CP: sms.CPError, TI: message.TI})
	case p.current() != nil && p.current().ti == message.TI:
		p.current().abort(errMalformed)
	}
}

// delivering reports whether a TI is that of the open delivery.
func (ps *phones) delivering(supi string, ti uint8) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	t := ps.active[supi].current()
	return t != nil && t.ti == ti
}

// startRetransmission reports whether the phone has yet to acknowledge the CP-DATA.
func (ps *phones) startRetransmission(t *mtTransfer) (needed bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	t.repeated = t.exposed
	return !t.received
}

// undelivered fails the delivery that a token names, and reports whether there is one.
func (ps *phones) undelivered(supi, token string, failure *mtFailure) bool {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	t := ps.active[supi].current()
	if t == nil || !sameToken(t.token, token) {
		return false
	}
	if !t.received { // else it is about a retransmission that was not needed
		failure.certain = !t.repeated // it is about one copy only
		t.abort(failure)
	}
	return true
}

func (ps *phones) abortDeliveries(supi string, failure *mtFailure) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if p := ps.active[supi]; p != nil {
		for _, t := range p.mt {
			t.abort(failure)
		}
	}
}

// closeMT makes the phone's further messages late ones, and reports whether
// this is its only transfer.
func (ps *phones) closeMT(t *mtTransfer) (alone bool) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if !t.open {
		return false
	}
	t.open = false
	ps.noteUseLocked(t.supi, transactionBit(t.ti, true))
	p := ps.active[t.supi]
	return len(p.mt) == 1 && len(p.mo) == 0
}

// removeMT ends a delivery, queued or not, and gives the next its turn.
func (ps *phones) removeMT(t *mtTransfer) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	t.end()
	p := ps.active[t.supi]
	if p == nil {
		return
	}
	if place := slices.Index(p.mt, t); place >= 0 {
		if p.mt = slices.Delete(p.mt, place, place+1); place == 0 && len(p.mt) > 0 {
			close(p.mt[0].turn)
		}
		ps.removeIfIdleLocked(t.supi, p)
	}
}
