package smsf_test

import (
	"encoding/hex"
	"fmt"
	"testing"

	"pgregory.net/rapid"

	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

func TestMalformedMessageIsAnsweredWithItsCause(t *testing.T) {
	for name, c := range map[string]struct {
		pdu   string
		hears []string
	}{
		"no CP type":            {"19", nil},
		"unknown CP type":       {"1902", []string{"991061"}},
		"no CP user data":       {"1901", []string{"991060"}},
		"CP user data cut":      {CPData(0x19, submit(1))[:20], []string{"991060"}},
		"reserved TI":           {"7902", nil},
		"no such delivery":      {"9901", nil},
		"no RP reference":       {CPData(0x19, "00"), []string{"9904"}},
		"reserved RP type":      {CPData(0x19, "07 2a"), []string{"9904", CPData(0x99, "05 2a 0161")}},
		"RP type for the phone": {CPData(0x19, deliver(0x2a)), []string{"9904", CPData(0x99, "05 2a 0161")}},
		"RP address cut":        {CPData(0x19, "00 2a 00 0791"), []string{"9904", CPData(0x99, "05 2a 0160")}},
		"no RP user data":       {CPData(0x19, "00 2a 00 03915155"), []string{"9904", CPData(0x99, "05 2a 0160")}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, smsf.Options{}, func(r *rig) {
				Expect(r, r.do(uplink(c.pdu)), 400, "SMS_PAYLOAD_ERROR")
				r.hears()
				r.put("")
				Expect(r, r.do(uplink(c.pdu)), 400, "SMS_PAYLOAD_ERROR")
				r.hears(c.hears...)
				r.called(centre, 0)
				r.says("1904")
				r.idle()
			})
		})
	}
}

func TestMalformedReportStillEndsTheDelivery(t *testing.T) {
	for _, c := range []struct{ kind, rest, want string }{
		{"02", "41 09 00", "02 09"},
		{"04", "", "04 09 016f"},
		{"04", "0116 41 09 00", "04 09 0116"},
	} {
		active(t, smsf.Options{}, func(r *rig) {
			p := r.start(mtRequest(deliver(9)))
			x := r.receives()
			r.says(x.report(c.kind, c.rest))
			ExpectPDU(r, p.response(), c.want)
			r.hears(x.finalAck())
		})
	}
}

func TestMalformedAnswerToADelivery(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		p := r.start(mtRequest(deliver(9)))
		x := r.receives()
		Expect(r, r.do(uplink(x.report("07", ""))), 400, "SMS_PAYLOAD_ERROR")
		r.hears(x.finalAck(), CPData(x.first, fmt.Sprintf("05 %02x 0161", x.reference)))
		if !p.open() {
			r.Fatal("an RP message of a reserved type ended the delivery")
		}

		// The phone may have the message, so nothing on the way is to send it again.
		Expect(r, r.do(uplink(x.rpAck()[:6])), 400, "SMS_PAYLOAD_ERROR")
		r.hears(fmt.Sprintf("%02x1060", x.first))
		resp := p.response()
		Expect(r, resp, 504, "UE_NOT_RESPONDING")
		ExpectHeader(r, resp, "3gpp-sbi-response-info", "no-retry=true")
		r.idle()
	})
}

func TestNoUplinkLeavesATransferBehind(t *testing.T) {
	octet := rapid.SampledFrom([]byte{0, 1, 2, 3, 4, 5, 6, 7, 0x10, 0x41, 0xff})
	pdus := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) []byte {
		first := rapid.Byte().Draw(t, "first")&0xf0 | 9
		return append([]byte{first}, rapid.SliceOfN(octet, 0, 10).Draw(t, "rest")...)
	}), 8, 8)
	for seed := range 25 {
		active(t, smsf.Options{}, func(r *rig) {
			r.start(mtRequest(deliver(9)))
			for _, pdu := range pdus.Example(seed) {
				if resp := r.do(uplink(hex.EncodeToString(pdu))); resp.Status != 200 && resp.Status != 400 {
					r.Fatalf("%x: %d %s", pdu, resp.Status, resp.Body)
				}
			}
			r.pass(tr1n)
			r.idle()
		})
	}
}
