package smsf

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// mtTransfer delivers one message to a phone (TS 24.011 5.2.4.2, 6.2.2.2). It
// runs on the goroutine of its send-mt-sms.
type mtTransfer struct {
	transfer
	priority sbi.Priority
	// abort ends the transfer with an *mtFailure.
	abort context.CancelCauseFunc
	// turn is closed when the transfer reaches the head of the phone's queue.
	turn chan struct{}
	// acked is signalled by the phone's CP-ACK.
	acked  chan struct{}
	report chan sms.RP
	// exposed is set once the message may have reached the phone.
	exposed bool

	// These are set, under the lock of phones, when the transaction opens.
	open          bool
	ti, reference uint8
	token         string
	// received is set, under that lock, once the phone has acknowledged the CP-DATA.
	received bool
	// repeated is set, under that lock, once a copy follows one that may have arrived.
	repeated bool
}

// deliver carries a message to a phone and answers with its report (TS 29.540 5.2.2.5).
func (s *smsf) deliver(ctx context.Context, req *sbi.Message, supi string) *sbi.Message {
	delivery, refusal := smsleg.ReadDelivery(s.options.Reader, req, sms.ToPhone)
	if refusal != nil {
		return refusal
	}
	if delivery.IsAck() {
		return s.takeAck(ctx, req, supi, delivery)
	}
	base, err := s.beginNew(ctx, req, supi)
	if err != nil {
		s.noteRefusal(journal.MT, supi, delivery.RPDU, err)
		return s.fail(req, err)
	}
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	defer context.AfterFunc(base.hold.Context(), func() { abort(errInterrupted) })()
	t := &mtTransfer{
		transfer: base, priority: req.Header.Priority(), abort: abort,
		turn: make(chan struct{}), acked: make(chan struct{}, 1), report: make(chan sms.RP, 1),
	}
	report, failure := t.run(ctx, delivery.RPDU)
	t.noteReport(report, failure, delivery.RPDU)
	var resp *sbi.Message
	if failure != nil {
		resp = failure.response(t.exposed)
		if failure.Cause == sbi.CauseUENotReachable || failure.Cause == causeUENotResponding {
			t.beginAbsence()
		}
	} else {
		resp = delivery.Answer(report)
	}
	t.close(failure, moreToCome(delivery.TPDU))
	return resp
}

func (s *smsf) takeAck(ctx context.Context, req *sbi.Message, supi string, ack smsleg.Delivery) *sbi.Message {
	item, err := s.contexts.Get(ctx, supi)
	if err == nil && item.Value == nil {
		err = noContext()
	}
	if err != nil {
		return s.m.Fail(req, err)
	}
	return ack.AnswerAck()
}

// moreToCome reads TP-MMS, which is 0 where the centre has more for the phone
// (TS 23.040 9.2.3.2).
func moreToCome(tpdu []byte) bool { return tpdu[0]&0x04 == 0 }

func (t *mtTransfer) run(ctx context.Context, rpdu []byte) (sms.RP, *mtFailure) {
	if t.s.barring(t.subscriber, t.supi, receiving) != 0 {
		return sms.RP{}, errBarred
	}
	if failure := t.awaitTurn(ctx); failure != nil {
		return sms.RP{}, failure
	}
	if failure := t.reach(ctx); failure != nil {
		return sms.RP{}, failure
	}
	return t.transmit(ctx, rpdu)
}

func (t *mtTransfer) awaitTurn(ctx context.Context) *mtFailure {
	if first := t.s.phones.enqueue(t); first {
		return nil
	}
	select {
	case <-t.turn:
	case <-ctx.Done():
		return failureOf(ctx)
	}
	// Much may have changed during the wait, and on any member.
	item, err := t.s.contexts.Get(ctx, t.supi)
	switch {
	case ctx.Err() != nil:
		return failureOf(ctx)
	case err != nil:
		return errInterrupted
	case item.Value == nil:
		return errDeactivated
	case t.s.barring(item.Value, t.supi, receiving) != 0:
		return errBarred
	}
	t.subscriber = item.Value
	return nil
}

func (t *mtTransfer) reach(ctx context.Context) *mtFailure {
	resp := t.page(ctx)
	switch {
	case ctx.Err() != nil:
		return failureOf(ctx)
	case resp.Succeeded(), lacksNamfMT(resp):
		return nil
	}
	return amfFailure(resp)
}

// lacksNamfMT reports whether the AMF does not offer the service. Such an AMF
// pages the phone when it is given the message.
func lacksNamfMT(resp *sbi.Message) bool {
	switch resp.Status {
	case http.StatusBadRequest, http.StatusMethodNotAllowed, http.StatusNotImplemented:
		return true
	case http.StatusNotFound:
		return sbi.ProblemOf(resp).Cause != sbi.CauseContextNotFound
	}
	return false
}

// transmit sends the CP-DATA until it is acknowledged, and waits for the report.
func (t *mtTransfer) transmit(ctx context.Context, rpdu []byte) (sms.RP, *mtFailure) {
	s := t.s
	s.phones.openMT(t, rand.Text())
	message := downlink{
		CP:         sms.CP{Type: sms.CPData, TI: t.ti, RPDU: bytes.Clone(rpdu)},
		failureURI: s.callbackURI(callbackN1N2, t.supi, t.token),
	}
	message.RPDU[1] = t.reference // senders do not agree on references among themselves
	tr1n := s.startTimer(s.options.TR1N)
	defer tr1n.Stop()
	failure := t.sendData(ctx, message)
	tc1 := s.startTimer(s.options.TC1)
	defer tc1.Stop()
	for retransmissions := 0; failure == nil; {
		select {
		case report := <-t.report:
			return report, nil
		case <-t.acked:
			tc1.Stop()
		case <-tc1.expired:
			if failure = t.retransmit(ctx, message, retransmissions); failure == nil {
				retransmissions++
				tc1.Reset(s.options.TC1)
			}
		case <-tr1n.expired:
			failure = errNoReport
		case <-ctx.Done():
			failure = failureOf(ctx)
		}
	}
	select {
	case report := <-t.report: // it came together with the failure
		return report, nil
	default:
		return sms.RP{}, failure
	}
}

func (t *mtTransfer) retransmit(ctx context.Context, message downlink, before int) *mtFailure {
	switch {
	case !t.s.phones.startRetransmission(t):
		return nil
	case before == t.s.options.Retransmissions:
		return errNoAck
	}
	t.s.metrics.retransmissions.Inc()
	t.reload(ctx)
	return t.sendData(ctx, message)
}

// sendData fails only if no copy can have reached the phone. Otherwise TC1 decides.
func (t *mtTransfer) sendData(ctx context.Context, message downlink) *mtFailure {
	if t.hold.Err() != nil {
		return errInterrupted
	}
	resp := t.send(ctx, message)
	t.noteAttempt(sbi.NFTypeAMF, resp)
	var accepted model.N1N2MessageTransferRspData
	switch {
	case t.exposed:
	case resp.Status == http.StatusOK && bytes.Contains(resp.Body, []byte(model.N1N2NotTransferred)) &&
		t.s.options.Reader.Response(resp, &accepted) == nil && accepted.Cause == model.N1N2NotTransferred:
		return unreachable(accepted.Cause, 0)
	case resp.Succeeded(), sbi.OutcomeUnknown(resp), ctx.Err() != nil:
		t.exposed = true
	case resp.Status == http.StatusConflict && isTemporary(model.N1N2ErrorOf(resp).Error.Cause):
	default:
		return amfFailure(resp)
	}
	return nil
}

func isTemporary(cause string) bool {
	return cause == "TEMPORARY_REJECT_REGISTRATION_ONGOING" || cause == "TEMPORARY_REJECT_HANDOVER_ONGOING" ||
		cause == "HIGHER_PRIORITY_REQUEST_ONGOING"
}

// close ends the transaction, beside the answer to the sender (TS 23.502
// 4.13.3.6 step 7), and then gives the next transfer its turn.
func (t *mtTransfer) close(failure *mtFailure, moreToCome bool) {
	phones := t.s.phones
	last := downlink{CP: sms.CP{Type: sms.CPAck, TI: t.ti}, last: phones.closeMT(t) && !moreToCome}
	if failure != nil {
		if !t.exposed || !failure.abortsTransaction {
			phones.removeMT(t)
			return
		}
		last.Type, last.Cause = sms.CPError, sms.CPProtocolError // TS 24.011 5.3.4
	}
	t.s.detach(func() {
		defer phones.removeMT(t)
		t.send(t.s.m.Context(), last)
		if failure == nil {
			t.s.endAbsence(t.s.m.Context(), t.supi)
		}
	})
}

func failureOf(ctx context.Context) *mtFailure {
	if failure, ok := errors.AsType[*mtFailure](context.Cause(ctx)); ok {
		return failure
	}
	return errAbandoned
}
