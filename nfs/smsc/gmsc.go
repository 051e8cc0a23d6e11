package smsc

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// gmsc is the carrier to phones (TS 23.540 5.1).
type gmsc core

var (
	phoneAbsent = attempt{outcome: absent, code: sms.StatusNoResponse, reason: "the phone cannot be reached"}
	phoneFull   = attempt{outcome: memoryFull, code: sms.StatusRecipientError, reason: "the phone's memory is full"}
	phoneBarred = attempt{outcome: failed, code: sms.StatusRejected, reason: message.ErrBarred.Error()}
	noSuchPhone = attempt{outcome: failed, code: sms.StatusNotObtainable, reason: "no subscriber has the number"}
	cpError     = attempt{outcome: refused, code: sms.StatusRecipientError, reason: "the phone answered CP-ERROR"}
	noReport    = attempt{outcome: unknown, code: sms.StatusNoResponse, reason: "no report came, so the phone may or may not have it"}
)

func (g *gmsc) carry(ctx context.Context, d *queue.Delivery[held]) attempt {
	c, h := (*core)(g), d.Value
	r, err := c.routeTo(ctx, h.Recipient, h.origin())
	switch {
	case errors.Is(err, message.ErrBarred):
		return phoneBarred
	case errors.Is(err, message.ErrUnknownNumber):
		return noSuchPhone
	case errors.Is(err, errNoRouting):
		return phoneAbsent // the number has left the directory, and may come back
	case err != nil:
		return attempt{outcome: networkFault, reason: "the way to the phone could not be looked up"}
	}
	if r.mps {
		h.Priority = min(h.Priority, c.options.MPS)
	}
	rpdu, err := g.encode(h, d.More)
	if err != nil {
		return attempt{outcome: failed, code: sms.StatusRemoteError, reason: "it cannot be encoded: " + err.Error()}
	}
	result, answered := phoneAbsent, false
	for _, t := range h.inOrder(r.targets) {
		if t.apiRoot != "" && answered {
			continue
		}
		if d.Err() != nil {
			return attempt{outcome: networkFault, reason: "another node has taken over"}
		}
		resp := c.m.Call(ctx, g.request(t, rpdu, h.origin()))
		a := g.judge(resp)
		if t.guess && a == noSuchPhone {
			continue
		}
		if a.peer = t.op.API.NFType; t.op == sbi.OpSendMTSMS {
			a.supi = t.key
		}
		if resp.Succeeded() || a.outcome == unknown {
			result = a
			break
		}
		// The message has not arrived, so the other access may be tried. Of two
		// failures, the one that brings the next attempt soonest counts.
		if !answered || a.outcome > result.outcome && !peers.NoneKnown(resp) {
			result = a
		}
		if answered = answered || !peers.NoneKnown(resp); a.outcome == failed {
			break // a bar must not be got round by another way
		}
	}
	if result.outcome == delivered && h.report == nil {
		h.sent++
	}
	return result
}

// inOrder swaps IMS and the SMSFs at every third attempt at a message in doubt. Silence ends
// an attempt, so a phone that the first of them has lost would otherwise never be reached.
func (h *held) inOrder(targets []target) []target {
	switch last := len(targets) - 1; {
	case !h.uncertain || h.absences%3 != 2 || last < 1:
	case targets[0].guess:
		return slices.Concat(targets[1:], targets[:1])
	case targets[last].guess:
		return slices.Concat(targets[last:], targets[:last])
	}
	return targets
}

// encode returns the RP-DATA of the next part. Each attempt sends the same TPDU
// but for TP-MMS, so that a phone can tell a repeat.
func (g *gmsc) encode(h *held, more bool) (rpdu []byte, err error) {
	rp := sms.RP{Type: sms.RPData, Direction: sms.ToPhone, Reference: uint8(g.references.Add(1)), Originator: g.address}
	if h.report != nil {
		const noMoreMessages = 0x04
		if rp.TPDU = slices.Clone(h.report); more {
			rp.TPDU[0] &^= noMoreMessages
		}
		return rp.Encode()
	}
	if h.timestamp.IsZero() {
		h.timestamp = g.recipients.reserveTimestamps(h.Recipient, g.m.Clock.Now(), len(h.Parts))
	}
	deliver := sms.Deliver{
		MoreMessages: more || int(h.sent)+1 < len(h.Parts), StatusReportIndicated: h.StatusReport, ReplyPath: h.ReplyPath,
		Originator: h.From, PID: h.PID, Timestamp: h.timestamp.Add(time.Duration(h.sent) * time.Second),
	}
	if rp.TPDU, err = deliver.EncodePacked(h.Parts[h.sent]); err != nil {
		return nil, err
	}
	return rp.Encode()
}

func (g *gmsc) request(t target, rpdu []byte, origin sbi.Header) *sbi.Message {
	req := peers.Address(smsleg.Request(t.op.Path(t.key), rpdu, g.options.SendCP), t.op.API.NFType, origin)
	if t.apiRoot != "" {
		req.Header.Add(sbi.HeaderTargetAPIRoot, t.apiRoot)
	}
	peers.ToInstance(req, t.id)
	if t.plmn != (model.PlmnID{}) {
		peers.InPLMN(req, t.plmn, model.PlmnID{Mcc: g.options.MCC, Mnc: g.options.MNC})
	}
	return req
}

// judge reads the answer to an MtForwardSm. Which failures are final follows TS 23.040 table 1.
func (g *gmsc) judge(resp *sbi.Message) attempt {
	if resp.Succeeded() {
		report, err := smsleg.ReadReport(g.options.Reader, resp)
		switch {
		case errors.Is(err, smsleg.ErrCPError):
			return cpError
		case err != nil:
			return noReport
		}
		return judgeReport(report)
	}
	switch cause := sbi.ProblemOf(resp).Cause; {
	case sbi.OutcomeUnknown(resp):
		return noReport
	case peers.FromProxy(resp):
	case strings.Contains(cause, "MEMORY"):
		return phoneFull
	case cause == causeNotAllowed, cause == causeNotProvisioned:
		return phoneBarred
	case cause == sbi.CauseUserNotFound:
		return noSuchPhone
	case cause == sbi.CauseSMSPayloadError:
		return attempt{outcome: failed, code: sms.StatusRemoteError, reason: "the network refused its payload"}
	case cause == model.SmsDeliveryFailed:
		return cpError
	case cause == sbi.CauseUENotReachable, cause == smsleg.CauseAbsent, cause == sbi.CauseContextNotFound, cause == sbi.CauseRoutingInfoNotFound:
		var detail model.N1N2MsgTxfrErrDetail
		_ = g.options.Reader.Response(resp, &detail) // it is optional
		a := phoneAbsent
		if cause == sbi.CauseContextNotFound || cause == sbi.CauseRoutingInfoNotFound {
			a.reason = "the phone is not registered for SMS"
		}
		a.sleep = time.Duration(min(detail.MaxWaitingTime, int(day/time.Second))) * time.Second
		return a
	case resp.Status == http.StatusGatewayTimeout && cause != sbi.CauseTargetNFNotReachable:
		return noReport
	}
	reason := fmt.Sprintf("the network answered %d %.64s", resp.Status, sbi.ProblemOf(resp).Cause)
	return attempt{outcome: networkFault, reason: strings.TrimSpace(reason)}
}

func judgeReport(report sms.RP) attempt {
	if report.Type == sms.RPAck {
		return attempt{outcome: delivered, code: sms.StatusReceived}
	}
	var failure sms.FailureCause
	report.Direction = sms.FromPhone
	if tpdu, err := report.DecodeTPDU(); err == nil {
		if r, ok := tpdu.(*sms.DeliverReport); ok {
			failure = r.FailureCause
		}
	}
	const errorInPhone = 0xd2
	switch {
	case report.Cause == sms.RPMemoryFull, failure == sms.FailureMemoryFull, failure == sms.FailureSIMFull:
		return phoneFull
	case failure == 0, failure == errorInPhone, failure == sms.FailureToolkitBusy, failure == sms.FailureUnspecified:
		return attempt{outcome: refused, code: sms.StatusRecipientError, reason: "the phone refused it: " + report.Cause.String()}
	}
	return attempt{outcome: failed, code: sms.StatusRemoteError, reason: "the phone refused it: " + failure.String()}
}
