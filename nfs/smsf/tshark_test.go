package smsf_test

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testshark"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

func TestWiresharkReadsWhatPhonesAreSent(t *testing.T) {
	var pdus [][]byte
	var want []string
	active(t, smsf.Options{}, func(r *rig) {
		r.says(CPData(0x09, submit(1)))
		r.Answer(centre, Refusal(403, "SERVICE_CENTRE_CONGESTION"))
		r.says(CPData(0x19, submit(2)))
		for _, pdu := range []string{"2902", "3901", CPData(0x49, "07 03"), CPData(0x59, "00 04 00"), "5904", "6904"} {
			r.do(uplink(pdu))
		}
		r.start(mtRequest(deliver(9)))
		x := r.receives()
		r.says(x.cpAck())
		r.pass(tr1n)
		ti := x.first >> 4
		// TI, CP type, CP cause, RP type, RP cause, text.
		want = []string{
			"0,0x04,,,,", "0,0x01,,0x03,,", "1,0x04,,,,", "1,0x01,,0x05,42,", "2,0x10,97,,,", "3,0x10,96,,,",
			"4,0x04,,,,", "4,0x01,,0x05,97,", "5,0x04,,,,", "5,0x01,,0x05,96,", "6,0x10,81,,,",
			fmt.Sprintf("%d,0x01,,0x01,,hi", ti), fmt.Sprintf("%d,0x10,111,,,", ti),
		}
		for _, call := range r.called(n1n2, len(want)) {
			_, pdu := Parts(r, call)
			octets, _ := hex.DecodeString(pdu)
			pdus = append(pdus, octets)
		}
	})
	args := []string{"-Y", "!_ws.malformed", "-T", "fields", "-E", "separator=,"}
	for _, field := range []string{"a.dtap.tio", "a.dtap.msg_sms_type", "a.dtap.cp_cause", "a.rp.msg_type", "a.rp.cause", "sms.sms_text"} {
		args = append(args, "-e", "gsm_"+field)
	}
	if got := strings.Fields(testshark.ReadPDUs(t, "gsm_a_dtap", pdus, args...)); !slices.Equal(got, want) {
		t.Fatalf("tshark read %q\nwant %q", got, want)
	}
}
