package smsf_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

// fails checks an error, and whether it says that the message may have arrived.
func (r *rig) fails(p *pending, status int, cause string, mayHaveArrived bool) *sbi.Message {
	r.Helper()
	resp := p.response()
	Expect(r, resp, status, cause)
	if sbi.OutcomeUnknown(resp) != mayHaveArrived {
		r.Fatalf("OutcomeUnknown is not %v: %v", mayHaveArrived, resp.Header)
	}
	return resp
}

func TestDeliveryAnswersWithThePhonesReport(t *testing.T) {
	for _, c := range []struct{ name, sent, kind, rest, answer string }{
		{"RP", deliver(0x42), "02", "41 02 0000", "02 42 41 02 0000"},
		{"CP", CPData(0x59, deliver(0x42)), "02", "", CPData(0xd9, "02 42")},
		{"memory full", deliver(0x42), "04", "0116 41 03 00d300", "04 42 0116 41 03 00d300"},
	} {
		t.Run(c.name, func(t *testing.T) {
			active(t, smsf.Options{}, func(r *rig) {
				paged := r.Stall(paging)
				p := r.start(mtRequest(c.sent))
				r.hears()
				paged <- JSON(200, `{"reachability":"REACHABLE"}`)
				x := r.receives()
				r.says(x.cpAck())
				r.pass(tr1n - time.Second)
				if r.hears(); !p.open() {
					r.Fatal("answered before the phone's report")
				}
				r.says(x.report(c.kind, c.rest))
				ExpectPDU(r, p.response(), c.answer)
				r.hears(x.finalAck())
				r.idle()
			})
		})
	}
}

func TestLateMessagesOfADeliveryAreTolerated(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		p := r.start(mtRequest(deliver(1)))
		x := r.receives()
		r.says(x.rpAck())
		Expect(r, p.response(), 200, "")
		r.says(x.cpAck())
		r.says(x.rpAck())
		r.hears(x.finalAck(), x.finalAck())
	})
}

func TestSuccessiveDeliveriesDifferInTIAndReference(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		var last transaction
		for i := range 16 {
			r.start(mtRequest(deliver(1)))
			x := r.receives()
			if i > 0 && (x.first == last.first || x.reference == last.reference) || x.first == 0x79 {
				r.Fatalf("%s follows %s", x.cpData, last.cpData)
			}
			r.says(x.rpAck())
			last = x
		}
	})
}

func TestReportOfAnotherMessageIsNotTaken(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		p := r.start(mtRequest(deliver(1)))
		x := r.receives()
		other := transaction{first: x.first, reference: x.reference + 1}
		r.says(other.rpAck())
		r.hears(x.finalAck(), CPData(x.first, fmt.Sprintf("05 %02x 0151", other.reference)))
		r.says(other.report("04", "0116"))
		r.hears(x.finalAck()) // an error draws no error
		r.says(other.report("06", ""))
		r.hears(x.finalAck(), CPData(x.first, fmt.Sprintf("05 %02x 0162", other.reference)))
		r.says(transaction{first: (x.first + 0x10) % 0x70, reference: x.reference}.rpAck())
		r.hears()
		if !p.open() {
			r.Fatal("answered with the wrong report")
		}
		r.says(x.rpAck())
		Expect(r, p.response(), 200, "")
	})
}

func TestBothDirectionsMayUseOneTI(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		p := r.start(mtRequest(deliver(1)))
		x := r.receives()
		r.says(CPData(x.first, submit(5)))
		r.says(x.finalAck())
		r.hears(x.cpAck(), CPData(x.first|0x80, "03 05"))
		r.says(x.rpAck())
		Expect(r, p.response(), 200, "")
		r.idle()
	})
}

func TestSilentPhoneIsSentTheMessageAgain(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		p := r.start(mtRequest(deliver(1)))
		x := r.receives()
		r.pass(tc1 - time.Second)
		r.hears()
		r.pass(2*tc1 + time.Second)
		r.hears(x.cpData, x.cpData)
		r.fails(p, 504, "UE_NOT_RESPONDING", true)
		r.counted("transfers_total", "tc1_expired mt unknown", 1)
		r.delivers()
	})
}

func TestDeliveryEndsWithoutAReport(t *testing.T) {
	for name, c := range map[string]struct {
		event  func(*rig, *pending)
		cause  string
		aborts bool
	}{
		"TR1N":        {func(r *rig, _ *pending) { r.pass(tr1n) }, "UE_NOT_RESPONDING", true},
		"cancelled":   {func(_ *rig, p *pending) { p.cancel() }, "TIMED_OUT_REQUEST", true},
		"deactivated": {func(r *rig, _ *pending) { r.do(Request("DELETE", path, "")); r.put("") }, "UE_NOT_RESPONDING", false},
	} {
		t.Run(name, func(t *testing.T) {
			active(t, smsf.Options{}, func(r *rig) {
				p := r.start(mtRequest(deliver(1)))
				x := r.receives()
				r.says(x.cpAck())
				c.event(r, p)
				r.fails(p, 504, c.cause, true)
				if c.aborts {
					r.hears(x.abort())
				}
				r.hears()
				r.delivers()
			})
		})
	}
}

func TestPhonesCPErrorEndsTheDelivery(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		p := r.start(mtRequest(deliver(1)))
		r.says(fmt.Sprintf("%02x10 16", r.receives().first|0x80))
		r.fails(p, 502, "SMS_DELIVERY_FAILED", false)
		r.hears()
		r.delivers()
	})
}

func TestUndeliverableMessageFailsAtOnce(t *testing.T) {
	const unreachable = "UE_NOT_REACHABLE"
	asleep := With(JSON(504, `{"cause":"UE_NOT_REACHABLE","maxWaitingTime":90}`), "content-type", sbi.MediaProblem)
	for _, c := range []struct {
		call         string
		answer       *sbi.Message
		status       int
		cause, holds string
	}{
		{paging, asleep, 504, unreachable, `"maxWaitingTime":90`},
		{paging, Refusal(504, "UE_NOT_RESPONDING"), 504, unreachable, ""},
		{paging, Refusal(403, "UE_IN_NON_ALLOWED_AREA"), 504, unreachable, "UE_IN_NON_ALLOWED_AREA"},
		{paging, Refusal(404, "CONTEXT_NOT_FOUND"), 504, unreachable, ""},
		{paging, Refusal(409, "REJECTION_DUE_TO_PAGING_RESTRICTION"), 504, unreachable, ""},
		{paging, Refusal(503, "NF_CONGESTION"), 502, "INBOUND_SERVER_ERROR", ""},
		{paging, Unanswered(), 504, "TARGET_NF_NOT_REACHABLE", ""},
		{n1n2, JSON(504, `{"error":{"cause":"UE_NOT_REACHABLE"},"errInfo":{"maxWaitingTime":7}}`), 504, unreachable, `"maxWaitingTime":7`},
		{n1n2, JSON(200, `{"cause":"N1_MSG_NOT_TRANSFERRED"}`), 504, unreachable, ""},
		{"/namf-", ProxyError(400, "NF_DISCOVERY_FAILURE"), 504, "TARGET_NF_NOT_REACHABLE", "sets"},
	} {
		active(t, smsf.Options{}, func(r *rig) {
			r.Answer(c.call, c.answer)
			if resp := r.fails(r.start(mtRequest(deliver(1))), c.status, c.cause, false); !strings.Contains(string(resp.Body), c.holds) {
				r.Fatalf("%s lacks %s", resp.Body, c.holds)
			}
			r.idle()
		})
	}
}

func TestPagingIsLimited(t *testing.T) {
	active(t, smsf.Options{Paging: 7 * time.Second}, func(r *rig) {
		r.Stall(paging)
		p := r.start(mtRequest(deliver(1)))
		r.pass(7 * time.Second)
		r.fails(p, 504, "TARGET_NF_NOT_REACHABLE", false)
		r.hears()
	})
}

// deliveryFailure is the AMF's word that the last CP-DATA did not reach the phone.
func (r *rig) deliveryFailure() *sbi.Message {
	jsonPart, _ := Parts(r, r.lastCall(n1n2))
	return Request("POST", r.callbackPath(jsonPart, "n1n2FailureTxfNotifURI"), `{"cause":"UE_NOT_RESPONDING","n1n2MsgDataUri":"http://amf.test/1"}`)
}

func TestFailedRetransmissionSaysNothingOfTheFirstCopy(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		p := r.start(mtRequest(deliver(1)))
		r.pass(tc1)
		r.called(n1n2, 2)
		Expect(r, r.do(r.deliveryFailure()), 204, "")
		r.fails(p, 504, "UE_NOT_REACHABLE", true)
	})
}

func TestAMFWithoutNamfMTPagesOnTheMessage(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.Answer(paging, Refusal(400, "INVALID_API"))
		r.Answer(n1n2, JSON(202, `{"cause":"ATTEMPTING_TO_REACH_UE"}`))
		r.delivers()

		p := r.start(mtRequest(deliver(1)))
		failed := r.deliveryFailure()
		forged := failed.Clone()
		forged.Path += "A"
		if r.do(forged); !p.open() {
			r.Fatal("a callback with the wrong token ended the delivery")
		}
		Expect(r, r.do(failed), 204, "")
		r.fails(p, 504, "UE_NOT_REACHABLE", false)
	})
}

func TestHandoverDelaysTheDelivery(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.Answer(n1n2, JSON(409, `{"error":{"cause":"TEMPORARY_REJECT_HANDOVER_ONGOING"}}`))
		p := r.start(mtRequest(deliver(1)))
		r.Answer(n1n2, initiated)
		r.do(Request("PUT", path, strings.Replace(document(""), amfID, otherAMF, 1)))
		r.pass(tc1)
		ExpectHeader(r, r.called(n1n2, 2)[1], sbi.HeaderDiscoveryInstanceID, otherAMF)
		r.says(r.receives().rpAck())
		Expect(r, p.response(), 200, "")
	})
}

func TestBackupAMFStandsIn(t *testing.T) {
	guami := func(id string) string { return `[{"plmnId":{"mcc":"001","mnc":"01"},"amfId":"` + id + `"}]` }
	run(t, smsf.Options{}, func(r *rig) {
		r.put(`,"guamis":` + guami("cafe00") + `,"backupAmfInfo":[{"backupAmf":"any.example.net"},` +
			`{"backupAmf":"ours.example.net","guamiList":` + guami("CAFE00") + `},{"backupAmf":"other.example.net","guamiList":` + guami("beef00") + `}]`)
		r.On(paging, func(_ context.Context, req *sbi.Message) *sbi.Message {
			if req.Header.Get(sbi.HeaderDiscoveryInstanceID) == amfID {
				return ProxyError(504, "TARGET_NF_NOT_REACHABLE")
			}
			return JSON(200, `{"reachability":"REACHABLE"}`)
		})
		r.delivers()
		for _, call := range r.called("/namf-", 4)[1:] {
			ExpectHeader(r, call, sbi.HeaderDiscoveryPrefix+"target-nf-fqdn", "ours.example.net")
			ExpectHeader(r, call, sbi.HeaderSelectionInfo, "not-select-nfinst="+amfID)
			if !strings.Contains(string(call.Body), `"oldGuami":`+strings.Trim(guami("CAFE00"), "[]")) {
				r.Errorf("no oldGuami in %s", call.Body)
			}
		}
		r.Answer(paging, Refusal(504, "UE_NOT_REACHABLE"))
		r.do(mtRequest(deliver(1)))
		r.called("/namf-", 5)
	})
}

func TestAMFsBindingIsUsed(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		const binding = "bl=nf-set; nfset=set1.amfset.5gc.mnc001.mcc001"
		r.do(With(Request("PUT", path, document("")), sbi.HeaderBinding, "bl=nf-instance; nfinst="+amfID+", "+binding+"; scope=other-service"))
		r.put(`,"ratType":"NR"`)
		r.delivers()
		ExpectHeader(r, r.lastCall(n1n2), sbi.HeaderRoutingBinding, binding)
	})
}

func TestDeliveriesQueueByPriorityWithinABound(t *testing.T) {
	active(t, smsf.Options{Queue: 3}, func(r *rig) {
		at := func(priority string) *pending { return r.start(atPriority(priority, mtRequest(deliver(1)))) }
		running, older, evicted, cancelled := at("30"), at("24"), at("24"), at("10")
		r.fails(at("24"), 429, "NF_CONGESTION_RISK", false)
		urgent := at("1")
		ExpectHeader(r, r.fails(evicted, 429, "NF_CONGESTION_RISK", false), sbi.HeaderResponseInfo, "no-retry=true")
		cancelled.cancel()
		r.fails(cancelled, 504, "TIMED_OUT_REQUEST", false)
		newer := at("24")
		r.called(n1n2, 1)
		for _, next := range []*pending{running, urgent, older, newer} {
			r.says(r.receives().rpAck())
			Expect(r, next.response(), 200, "")
		}
		for i, call := range r.called(n1n2, 8) {
			if jsonPart, _ := Parts(r, call); strings.Contains(jsonPart, "lastMsgIndication") != (i == 7) {
				r.Fatalf("message %d of 8: %s", i+1, jsonPart)
			}
		}
		r.idle()
	})
}

func TestDeactivationFailsQueuedDeliveries(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.start(mtRequest(deliver(1)))
		queued := r.start(mtRequest(deliver(2)))
		r.do(Request("DELETE", path, ""))
		r.fails(queued, 404, "CONTEXT_NOT_FOUND", false)
		r.called(n1n2, 1)
		r.idle()
	})
}

func TestUnansweredAMFMayHaveDelivered(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.put(`,"backupAmfInfo":[{"backupAmf":"amf2.example.net"}]`)
		r.On(n1n2, func(_ context.Context, req *sbi.Message) *sbi.Message {
			if req.Header.Get(sbi.HeaderDiscoveryInstanceID) == amfID {
				return Unanswered()
			}
			return Refusal(404, "CONTEXT_NOT_FOUND")
		})
		p := r.start(mtRequest(deliver(1)))
		r.pass(3 * tc1)
		r.fails(p, 504, "UE_NOT_RESPONDING", true)
	})
}

func TestCPAckOfAReportGoesNoFurther(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		Expect(r, r.do(mtRequest("1904")), 404, "CONTEXT_NOT_FOUND")
		r.put("")
		r.delivers()
		resp := r.do(mtRequest("1904"))
		Expect(r, resp, 200, "")
		ExpectPDU(r, resp, "1904")
		r.hears()
		r.called(paging, 1)
	})
}
