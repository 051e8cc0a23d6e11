package lab

import (
	"context"
	"errors"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// terminate is the phone's side of a mobile-terminated transfer
// (TS 23.502 4.13.3.6).
func (p *Phone) terminate(ctx context.Context, t *transaction, priority sbi.Priority) {
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.terminated.end(t)
	}()
	behaviour := p.Behaviour()
	if !behaviour.OmitFirstAck {
		t.acknowledge(ctx)
	}
	if behaviour.NoReport {
		return
	}
	report := sms.CP{Type: sms.CPData}
	report.RPDU, _ = p.accept(t.rpdu, behaviour, priority).Encode() // an answer always encodes
	if behaviour.RepeatCPData {
		t.send(ctx, report)
	}
	for range 1 + retransmissions {
		if t.send(ctx, report); t.awaitFinalAck(ctx) {
			return
		}
	}
}

// awaitFinalAck reports whether the transaction ended before TC1 ran out.
func (t *transaction) awaitFinalAck(ctx context.Context) bool {
	tc1 := t.phone.lab.alarm(t.phone.lab.options.TC1)
	defer tc1.Stop()
	for {
		select {
		case m := <-t.events:
			if m.Type != sms.CPData {
				return true
			}
			t.acknowledge(ctx) // the network repeated itself
		case <-tc1.rings:
			return false
		case <-ctx.Done():
			return true
		}
	}
}

// accept files the message in an RPDU, and returns the answer to it.
func (p *Phone) accept(rpdu []byte, behaviour Behaviour, priority sbi.Priority) sms.RP {
	rp, err := sms.DecodeRP(rpdu)
	if err != nil || rp.Type != sms.RPData || rp.Direction != sms.ToPhone {
		rp.Direction = sms.ToPhone
		return rp.Reject(sms.RPCause(causeOf(err)), nil)
	}
	if behaviour.MemoryFull {
		return rp.Reject(sms.RPMemoryFull, deliverReport(sms.FailureMemoryFull))
	}
	switch tpdu, _ := rp.DecodeTPDU(); t := tpdu.(type) {
	case *sms.Deliver:
		p.mu.Lock()
		whole := p.segments.Add(t.Originator, t.UserData)
		p.mu.Unlock()
		if whole != nil {
			p.file(Message{From: t.Originator.String(), Text: sms.JoinText(whole), Segments: len(whole), Timestamp: t.Timestamp, Priority: priority})
		}
	case *sms.StatusReport:
		p.file(Message{From: t.Recipient.String(), Text: t.Status.String(), Timestamp: t.Timestamp, Report: t, Priority: priority})
	default:
		return rp.Reject(sms.RPProtocolError, deliverReport(sms.FailureUnspecified))
	}
	return rp.Ack(deliverReport(0))
}

func deliverReport(cause sms.FailureCause) []byte {
	tpdu, _ := (&sms.DeliverReport{FailureCause: cause}).Encode() // the causes are valid
	return tpdu
}

// causeOf gives the CP or RP cause for a message that is malformed or, with a
// nil error, of a type that is not expected.
func causeOf(err error) uint8 {
	if fault, ok := errors.AsType[*sms.Error](err); ok {
		return fault.Cause
	}
	return uint8(sms.RPUnknownType)
}
