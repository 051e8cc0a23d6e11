//go:build unix

package ims_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// submissions returns the RP-DATA of each segment. The references count from first.
func submissions(t *testing.T, first uint8, to, text string, statusReport bool) (rpdus [][]byte) {
	segments, err := sms.SplitText(text, uint16(first))
	must(t, err)
	for i, segment := range segments {
		submit := sms.Submit{Reference: first + uint8(i), Destination: sms.Address{Plan: sms.PlanE164, Value: to}, StatusReportRequested: statusReport, UserData: segment}
		rp := sms.RP{Type: sms.RPData, Reference: submit.Reference, Destination: sms.Address{Type: sms.NumberInternational, Plan: sms.PlanE164, Value: "7"}}
		rp.TPDU, err = submit.Encode()
		must(t, err)
		rpdu, err := rp.Encode()
		must(t, err)
		rpdus = append(rpdus, rpdu)
	}
	return rpdus
}

func needPrograms(t *testing.T, names ...string) {
	for _, name := range names {
		testenv.Program(t, name)
	}
	t.Parallel()
}

// The node has no AMF, UDM or NRF, and the centre's timer is too slow to help.
func TestSMSBetweenSIPpPhonesBehindKamailio(t *testing.T) {
	needPrograms(t, "kamailio", "sipp", "tshark")
	gateway, proxy := testnode.SIPAddress(t), testnode.SIPAddress(t)
	w := newWire(t, gateway, proxy)
	cscf := startKamailio(t, proxy, "sip:"+w.gateway.LocalAddr().String())
	n := testnode.Start(t, centreConfig(gateway, w.nextHop.LocalAddr().String(), ""))
	alice, bob, carol := cscf.newPhone("9076543210").register(), cscf.newPhone("9076543211").register(), cscf.newPhone("9076543212")

	long := strings.Repeat("Καλημέρα, 世界 😀 ", 9) + "end"
	segments := submissions(t, 1, bob.number, long, false)
	for i, rpdu := range segments {
		alice.submit(fmt.Sprint("long-", i), rpdu)
	}
	bob.await(len(segments))
	cscf.expectLogged("smsops to=9076543210 udp routed=0 rp=3 reference=1\n")
	cscf.expectLogged("smsops to=9076543211 centre=9990000000 tp=0")

	alice.submit("tracked", submissions(t, 10, bob.number, "tracked", true)[0])
	alice.await(1)
	cscf.expectLogged("smsops to=9076543210 centre=9990000000 tp=2")

	mend := w.spoil()
	alice.submit("lossy", submissions(t, 11, bob.number, "lossy", false)[0])
	bob.await(len(segments) + 2)
	if lost := mend(); lost < 6 {
		t.Errorf("the wire lost only %d datagrams", lost)
	}

	// Carol is away. Her message, its sender's record and the subscription survive kill -9.
	waiting := submissions(t, 12, carol.number, "welcome back", false)[0]
	alice.submit("away", waiting)
	n.AwaitMetric(`sbiproxy_ims_sip_requests_total{direction="in",method="NOTIFY",status="200"} 1`)
	n.AwaitMetric(`sbiproxy_smsc_waiting 1`)
	n.Kill()
	n.Start()
	alice.submit("away-again", waiting)
	n.AwaitMetric(`sbiproxy_ims_messages_total{direction="mo",outcome="repeat"} 1`)
	carol.register()
	carol.await(1)
	n.AwaitMetric(`sbiproxy_smsc_waiting 0`)
	if got := []int{alice.deliveries(), bob.deliveries(), carol.deliveries()}; !slices.Equal(got, []int{1, len(segments) + 2, 1}) {
		t.Errorf("the phones have %v messages", got)
	}

	texts, statuses := map[string]string{}, 0
	for _, row := range w.dissect("sip.Method", "sip.r-uri", "sip.P-Asserted-Identity", "sip.Accept-Contact", "sip.Request-Disposition",
		"gsm_sms.tp-oa", "gsm_sms.sms_text", "gsm_sms.tp-ra", "gsm_sms.dis.field_st_reason", "_ws.malformed") {
		if row["_ws.malformed"] != "" {
			t.Errorf("tshark finds a message malformed: %v", row)
		}
		if row["sip.Method"] != "MESSAGE" {
			continue
		}
		if row["sip.P-Asserted-Identity"] != "<sip:smsc."+lab.IMSDomain+">" || row["sip.Accept-Contact"] != "*;+g.3gpp.smsip;require;explicit" || row["sip.Request-Disposition"] != "no-fork" {
			t.Errorf("a MESSAGE lacks a field of TS 24.341: %v", row)
		}
		if row["gsm_sms.tp-oa"] == alice.number {
			texts[row["sip.r-uri"]] += row["gsm_sms.sms_text"]
		}
		if row["gsm_sms.tp-ra"] == bob.number && row["gsm_sms.dis.field_st_reason"] == "0" {
			statuses++
		}
	}
	if got := texts["sip:"+bob.number+"@"+lab.IMSDomain]; got != long+"tracked"+"lossy" || statuses != 1 {
		t.Errorf("tshark reads %d status reports, and for Bob %q", statuses, got)
	}
}

func TestKamailioOverTCPWithThirdPartyRegister(t *testing.T) {
	needPrograms(t, "kamailio", "sipp")
	gateway, proxy := testnode.SIPAddress(t), testnode.SIPAddress(t)
	cscf := startKamailio(t, proxy, "sip:"+gateway+";transport=tcp")
	n := testnode.Start(t, centreConfig(gateway, proxy, ", transport: tcp, subscribe: false"))
	alice, dave := cscf.newPhone("9076543210").register(), cscf.newPhone("9076543219")

	alice.submit("first", submissions(t, 1, dave.number, "over TCP", false)[0])
	n.AwaitMetric(`sbiproxy_ims_messages_total{direction="mt",outcome="absent"} 1`)
	dave.register()
	dave.await(1)
	cscf.expectLogged("smsops to=9076543219 tcp routed=1 rp=1")
}
