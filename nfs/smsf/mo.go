package smsf

import (
	"bytes"
	"context"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// moTransfer is a transaction that a phone opened, with RP-DATA or RP-SMMA
// (TS 24.011 5.2.4.1, 6.2.2.3). It takes no goroutine while it waits for the phone.
type moTransfer struct {
	transfer
	ti, reference uint8
	kind          sms.RPType
	rpdu          []byte
	// refusal, if it has an outcome, answers the message in place of its relay.
	refusal verdict

	record  submissionRecord
	outcome outcome
	// heard is set if the AMF has taken our CP-ACK.
	heard bool
	// report is the CP-DATA with the RP-ACK or RP-ERROR, and sent counts its transmissions.
	report downlink
	sent   int
	tc1    clock.Timer

	// released is set when the phone is done with the transaction.
	released atomic.Bool
	// gone, if a later transfer has made it under the lock of phones, is closed when this one ends.
	gone chan struct{}
	// earlierDone is closed when an earlier transfer of the same octets has gone, if there is one.
	earlierDone <-chan struct{}
	// reporting is set, under the lock of phones, once a CP-ACK is awaited.
	reporting bool
}

// originate starts the transfer of a CP-DATA, unless it repeats one under way.
// Malformed is the cause that its RP message has earned, or 0.
func (s *smsf) originate(ctx context.Context, req *sbi.Message, supi string, message sms.Summary, malformed sms.RPCause) error {
	if s.phones.takeRepeat(supi, message) {
		return s.acknowledgeRepeat(ctx, req, supi, message.TI)
	}
	base, err := s.beginNew(ctx, req, supi)
	if err != nil {
		s.noteRefusal(journal.MO, supi, message.RPDU, err)
		return err
	}
	t := &moTransfer{
		transfer: base, ti: message.TI, reference: message.Reference, kind: message.RP, rpdu: message.RPDU,
	}
	t.record.t = t
	if malformed != 0 {
		t.refusal = refuse(outcomeFailed, malformed)
	} else if cause := s.barring(t.subscriber, supi, sending); cause != 0 && t.kind == sms.RPData {
		t.refusal = refuse(outcomeBarred, cause)
	}
	if added, err := s.phones.addMO(t); !added {
		t.end()
		s.noteRefusal(journal.MO, supi, message.RPDU, err)
		return err
	}
	s.detach(t.run)
	if t.refusal.outcome == outcomeBarred {
		return notAllowed("this subscriber may not send SMS")
	}
	return nil
}

// acknowledgeRepeat makes up for the CP-ACK that the phone has missed.
func (s *smsf) acknowledgeRepeat(ctx context.Context, req *sbi.Message, supi string, ti uint8) error {
	s.metrics.repeats.Inc()
	t, err := s.begin(ctx, req, supi)
	if err == nil {
		t.replyAndEnd(sms.CP{Type: sms.CPAck, TI: ti, TIFlag: true})
	}
	return err
}

func (t *moTransfer) is(ti uint8, rpdu []byte) bool { return t.ti == ti && bytes.Equal(t.rpdu, rpdu) }

// verdict is how the relay of a message ended.
type verdict struct {
	report  sms.RP
	outcome outcome
}

func refuse(o outcome, cause sms.RPCause) verdict {
	return verdict{sms.RP{Type: sms.RPError, Cause: cause}, o}
}

func verdictOf(report sms.RP) verdict {
	if report.Type == sms.RPError {
		return verdict{report, outcomeRejected}
	}
	return verdict{report, outcomeAccepted}
}

// run uses the SMSF's context and not the lease's: once a message is on its way
// to the service centre, to give up on it would only lose the report.
func (t *moTransfer) run() {
	ctx := t.s.m.Context()
	t.heard = t.send(ctx, downlink{CP: sms.CP{Type: sms.CPAck, TI: t.ti, TIFlag: true}}).Succeeded()
	if t.s.endAbsence(ctx, t.supi) {
		_ = t.s.notify(ctx, Reachable, t.supi, t.subscriber) // the centre's own retry remains
	}
	v := t.relay(ctx)
	t.noteVerdict(v)
	t.outcome = v.outcome
	t.report.CP = sms.CP{Type: sms.CPData, TI: t.ti, TIFlag: true, RPDU: smsleg.EncodeReport(v.report, sms.ToPhone, t.reference)}
	t.report.last = t.s.phones.startReport(t)
	t.sendReport()
}

// relay passes the message on, under TR2N.
func (t *moTransfer) relay(ctx context.Context) verdict {
	if t.refusal.outcome != "" {
		return t.refusal
	}
	ctx, cancel := t.s.within(ctx, t.s.options.TR2N)
	defer cancel()
	if t.kind == sms.RPSMMA {
		return t.announceMemory(ctx)
	}
	return t.submitOnce(ctx)
}

// submitOnce submits the message unless any member has done so before.
func (t *moTransfer) submitOnce(ctx context.Context) verdict {
	if t.earlierDone != nil {
		select {
		case <-t.earlierDone:
		case <-ctx.Done():
		}
	}
	earlier, err := t.record.claim(ctx)
	switch {
	case err != nil:
		return refuse(outcomeFailed, sms.RPTemporaryFailure)
	case earlier != nil:
		return verdict{earlier.report(), outcomeRepeat}
	case ctx.Err() != nil || t.hold.Err() != nil:
		// This member has stalled, and the phone may have been told of a failure.
		return refuse(outcomeFailed, sms.RPTemporaryFailure)
	}
	t.s.phones.supersede(t)
	resp := t.submit(ctx)
	t.noteAttempt(sbi.NFTypeSMSIWMSC, resp)
	report, how := smsleg.CentreReport(t.s.options.Reader, resp)
	return verdict{report, outcome(how)}
}

// submit calls the subscriber's SMS-IWMSC (TS 23.540 5.2.2), which for a roamer is
// at home if that network has one. The centre's address is in the RP-DATA alone:
// Nnrf_NFDiscovery has no parameter for it.
func (t *moTransfer) submit(ctx context.Context) *sbi.Message {
	s, path := t.s, sbi.OpIWMSCSendSMS.Path(t.supi)
	req := peers.Address(smsleg.Request(path, t.rpdu, s.options.SendCP), sbi.NFTypeSMSIWMSC, t.origin)
	peers.Discover(req, "supi", t.supi)
	peers.Discover(req, "gpsi", t.subscriber.gpsi())
	if t.subscriber.interPLMN {
		if resp := s.m.Call(ctx, peers.InPLMN(req.Clone(), peers.HomePLMN(t.supi, s.plmn()), s.plmn())); !peers.NoneKnown(resp) {
			return resp
		}
	}
	return s.m.Call(ctx, req)
}

// announceMemory relays an RP-SMMA to our own centre and to the UDM, where there is either.
func (t *moTransfer) announceMemory(ctx context.Context) verdict {
	c := t.subscriber
	if t.s.notify(ctx, MemoryAvailable, t.supi, c) != nil {
		return refuse(outcomeFailed, sms.RPTemporaryFailure)
	}
	if t.s.byPolicy(c) {
		return verdictOf(sms.RP{Type: sms.RPAck})
	}
	resp := t.s.udm(t.origin, c).memoryAvailable(ctx, c.registered.types()[0])
	switch {
	case resp.Succeeded():
		return verdictOf(sms.RP{Type: sms.RPAck})
	case sbi.ProblemOf(resp).Cause == sbi.CauseUserNotFound:
		return refuse(outcomeRejected, sms.RPUnknownSubscriber)
	case resp.RefusedForLoad():
		return refuse(outcomeFailed, sms.RPCongestion)
	}
	return refuse(outcomeFailed, sms.RPNetworkOutOfOrder)
}

// sendReport sends the RP-ACK or RP-ERROR and starts TC1, unless the phone has
// acknowledged it (TS 24.011 5.3.2.2).
func (t *moTransfer) sendReport() {
	if t.released.Load() {
		t.finish()
		return
	}
	ctx := t.s.m.Context()
	if t.sent++; t.sent > 1 {
		t.s.metrics.retransmissions.Inc()
		t.reload(ctx)
	}
	if !t.send(ctx, t.report).Succeeded() {
		t.record.keep(ctx, t.report.RPDU)
	}
	t.tc1 = t.s.m.Clock.AfterFunc(t.s.options.TC1, t.hold.Wake)
	t.hold.Suspend(t.resume)
}

// resume follows the expiry of TC1, the release of the transaction or the loss of the lease.
func (t *moTransfer) resume() {
	if expired := !t.tc1.Stop(); expired {
		if t.record.keep(t.s.m.Context(), t.report.RPDU); t.sent <= t.s.options.Retransmissions {
			t.sendReport()
			return
		}
	}
	t.finish()
}

func (t *moTransfer) finish() {
	t.record.settle(t.s.m.Context(), t.outcome, t.heard && t.released.Load())
	t.s.phones.removeMO(t)
}
