package smsf_test

import (
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

// The phone's first message, and the RP-ACK that it gets.
var message, accepted = CPData(0x09, submit(1)), CPData(0x89, "03 01")

func TestPhoneGetsRPAckOnlyOnceTheCentreHasAccepted(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		answers := r.Stall(centre)
		resp := r.do(uplink(CPData(0x39, submit(7))))
		ExpectJSON(r, resp.Body, `{"smsRecordId":"1","deliveryStatus":"SMS_DELIVERY_SMSF_ACCEPTED"}`)
		r.hears("b904")
		ExpectHeader(r, r.lastCall(n1n2), sbi.HeaderDiscoveryInstanceID, amfID)
		ExpectPDU(r, r.called(centre+"v1/mo-sm-infos/"+supi+"/sendsms", 1)[0], submit(7))

		answers <- Report("03 63 41 09 0100 62101021000000")
		r.hears(CPData(0xb9, "03 07 41 09 0100 62101021000000"))
		if jsonPart, _ := Parts(r, r.lastCall(n1n2)); !strings.Contains(jsonPart, `"lastMsgIndication":true`) {
			r.Fatalf("the report is not marked as last: %s", jsonPart)
		}
		r.says("3904")
		r.idle()
		r.counted("transfers_total", "none mo accepted", 1)
	})
}

func TestCentreCanBeSentCP(t *testing.T) {
	active(t, smsf.Options{SendCP: true}, func(r *rig) {
		r.Answer(centre, Report(CPData(0x89, "03 01")))
		r.says(CPData(0x29, submit(1)))
		ExpectPDU(r, r.lastCall(centre), CPData(0x09, submit(1)))
		r.hears("a904", CPData(0xa9, "03 01"))
	})
}

func TestCentreErrorsAreMappedToRPCauses(t *testing.T) {
	for _, c := range []struct {
		answer *sbi.Message
		report string
	}{
		{Refusal(400, "SMS_PAYLOAD_MISSING"), "05 01 0163"},
		{Refusal(400, "SMS_PAYLOAD_ERROR"), "05 01 0163"},
		{Refusal(403, "FACILITY_NOT_SUPPORTED"), "05 01 0145"},
		{Refusal(403, "UNKNOWN_SERVICE_CENTRE_ADDRESS"), "05 01 0101"},
		{Refusal(403, "SERVICE_CENTRE_CONGESTION"), "05 01 012a"},
		{Refusal(403, "USER_NOT_SERVICE_CENTER"), "05 01 011c"},
		{Refusal(403, "INVALID_SME_ADDRESS"), "05 01 0115"},
		{Refusal(504, "UNREACHABLE_SMS_SC"), "05 01 0126"},
		{Refusal(403, "SOMETHING_NEW"), "05 01 0126"},
		{ProxyError(503, "NF_CONGESTION"), "05 01 012a"},
		{ProxyError(400, "NF_DISCOVERY_FAILURE"), "05 01 0126"},
		{Unanswered(), "05 01 0126"},
		{Report("05 63 0115 41 03 01c500"), "05 01 0115 41 03 01c500"},
		{Report("05 63"), "05 01 016f"},
		{Report("8910 11"), "05 01 0126"},
		{JSON(204, ""), "03 01"},
	} {
		active(t, smsf.Options{}, func(r *rig) {
			r.Answer(centre, c.answer)
			r.says(message)
			r.hears("8904", CPData(0x89, c.report))
			r.says("0904")

			r.Answer(centre, Report("03 01"))
			r.says(message)
			r.hears("8904", accepted)
			r.called(centre, 2)
		})
	}
}

func TestTR2NEndsTheWaitForTheCentre(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.Stall(centre)
		r.says(message)
		r.pass(tr2n - time.Second)
		r.hears("8904")
		r.pass(time.Second)
		r.hears(CPData(0x89, "05 01 0126"))
		r.called(centre, 1)
		r.counted("transfers_total", "network_out_of_order mo unknown", 1)
	})
}

func TestRepeatedCPDataIsSubmittedOnce(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		answers := r.Stall(centre)
		r.says(message)
		r.says(message)
		r.hears("8904", "8904")
		answers <- Report("03 01")
		r.hears(accepted)
		r.says(message)
		r.hears("8904")
		r.called(centre, 1)
		r.counted("repeated_messages_total", "", 2)
	})
}

func TestReportIsRetransmittedAndThenRemembered(t *testing.T) {
	active(t, smsf.Options{Retransmissions: 3, DuplicateWindow: 2 * time.Minute}, func(r *rig) {
		r.says(message)
		r.pass(tc1 - time.Second)
		r.hears("8904", accepted)
		r.pass(time.Minute)
		r.hears(accepted, accepted, accepted)
		r.idle()

		r.says(message)
		r.hears("8904", accepted)
		r.called(centre, 1)
		r.pass(time.Minute)
		r.says(message)
		r.called(centre, 2)
	})
}

func TestNextMessageImpliesTheFinalCPAck(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.says(message)
		r.says(CPData(0x19, submit(2)))
		r.says("1904")
		r.pass(time.Minute)
		r.hears("8904", accepted, "9904", CPData(0x99, "03 02"))
		r.idle()
	})
}

func TestPhoneThatGaveUpIsNotSentTheOldReport(t *testing.T) {
	for name, giveUp := range map[string][]string{"CP-ERROR": {"0910 6f"}, "the TI is used again": nil} {
		t.Run(name, func(t *testing.T) {
			active(t, smsf.Options{}, func(r *rig) {
				answers := r.Stall(centre)
				r.says(message)
				for _, pdu := range giveUp {
					r.says(pdu)
				}
				r.Answer(centre, Report("03 00"))
				r.says(CPData(0x09, submit(2)))
				answers <- Report("03 01")
				r.hears("8904", "8904", CPData(0x89, "03 02"))
				r.says("0904")
				r.idle()
			})
		})
	}
}

func TestOvertakenCPAckDoesNotEndTheNextTransfer(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.says(message)
		answers := r.Stall(centre)
		r.says(CPData(0x09, submit(2)))
		r.says("0904")
		answers <- Report("03 02")
		r.hears("8904", accepted, "8904", CPData(0x89, "03 02"))
	})
}

func TestStrayMessagesFollowClause9(t *testing.T) {
	for pdu, want := range map[string][]string{
		"2904":                  {"a910 51"},
		"a904":                  {"2910 51"},
		"2910 6f":               nil,
		CPData(0xa9, "02 01"):   nil,
		CPData(0xa9, submit(1)): nil,
		CPData(0x29, "02 01"):   {"a910 62"},
		CPData(0x79, submit(1)): nil,
		"7904":                  nil,
	} {
		active(t, smsf.Options{}, func(r *rig) {
			ExpectJSON(r, r.do(uplink(pdu)).Body, `{"smsRecordId":"1","deliveryStatus":"SMS_DELIVERY_FAILED"}`)
			r.hears(want...)
			r.called(centre, 0)
			r.idle()
		})
	}
}

func TestSecondFinalCPAckDrawsNoError(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.says(message)
		r.says("0904")
		r.says("0904")
		r.hears("8904", accepted)
		r.pass(time.Minute)
		r.says("0904")
		r.hears("8910 51")
	})
}
