package smsrouter_test

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func (r *imsRig) expectCalls(pattern string, n int) []*sbi.Message {
	r.Helper()
	calls := r.Calls(pattern)
	if len(calls) != n {
		r.Fatalf("%d calls to %s, want %d", len(calls), pattern, n)
	}
	return calls
}

func (r *imsRig) giveRoute() {
	Expect(r, r.do(Request("PUT", r.path, `{"smsfId":"`+smsfA+`"`+withSUPI+`}`)), 201, "")
}

func TestSubmissionAndItsRepeatsReachTheCentreOnce(t *testing.T) {
	state := store.NewMemory()
	r := newIMSRig(t, func(o *smsrouter.Options) { o.Store = state })
	datagram := r.cscf.request("MESSAGE", "one", octets(rpSubmit), asserted, smsType, "Resource-Priority: ets.0, wps.2")
	for range 2 {
		r.cscf.send(datagram)
		r.cscf.expect("SIP/2.0 202")
	}
	report := r.cscf.answer(r.cscf.expect("MESSAGE "+userURI), 200)
	r.cscf.expectFields(report, "In-Reply-To", "one", "Resource-Priority", "ets.0, wps.2", "P-Asserted-Identity", "<sip:smsc.ims.test>")
	r.submit("two", rpSubmit, "03 07 41 09 01 00 62101021000000")
	r.submit("with TP-RD", strings.Replace(rpSubmit, "0c 01", "0c 05", 1), "03 07")
	call := r.expectCalls(toCentre+gpsi+"/sendsms", 1)[0]
	ExpectPDU(t, call, rpSubmit)
	ExpectHeader(t, call, sbi.HeaderMessagePriority, "2")

	other := newIMSRig(t, func(o *smsrouter.Options) { o.Store = state })
	other.submit("elsewhere", rpSubmit, "03 07")
	other.expectCalls(toCentre, 0)
	other.submit("another reference", "00 08"+rpSubmit[5:], "03 08")
	other.clock.Skip(11 * time.Minute)
	other.submit("much later", rpSubmit, "03 07")
	other.expectCalls(toCentre, 2)
}

func TestRepeatOfASubmissionInDoubtCarriesTPRD(t *testing.T) {
	r := newIMSRig(t, nil)
	r.Answer(toCentre, Refusal(403, "SERVICE_CENTRE_CONGESTION"))
	r.submit("refused", rpSubmit, "05 07 01 2a")
	r.Answer(toCentre, Unanswered())
	r.submit("in doubt", rpSubmit, "05 07 01 26")
	r.Answer(toCentre, Report("03 07"))
	r.submit("again", rpSubmit, "03 07")
	calls := r.expectCalls(toCentre, 3)
	ExpectPDU(t, calls[1], rpSubmit)
	ExpectPDU(t, calls[2], strings.Replace(rpSubmit, "0c 01", "0c 05", 1))
}

func TestRemoteCentreIsGivenTheSUPIWhereAUDMKnowsIt(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.Alert, o.IMS.NoUDM = nil, nil })
	r.submit("no UDM", rpSubmit, "03 07")
	r.expectCalls(toCentre+gpsi, 1)
	r.Answer(toUDM, JSON(200, `{"supi":"`+supi+`"}`))
	r.submit("with a UDM", "00 08"+rpSubmit[5:], "03 08")
	r.expectCalls(toCentre+supi, 1)
}

func TestMemoryAvailableAlertsTheCentre(t *testing.T) {
	r := newIMSRig(t, nil)
	r.submit("smma", "06 09", "03 09")
	r.expectAlert()
	r.expectCalls(toCentre, 0)
}

func TestBadRequestsAreRefusedAndNothingIsSubmitted(t *testing.T) {
	r := newIMSRig(t, nil)
	c, body := r.cscf, octets(rpSubmit)
	c.expectFields(c.ask(415, "MESSAGE", "a", "hello", asserted, "Content-Type: text/plain"), "Accept", "application/vnd.3gpp.sms")
	c.ask(403, "MESSAGE", "b", body, smsType)
	c.ask(403, "MESSAGE", "c", body, smsType, "P-Asserted-Identity: <sip:nobody@ims.test>")
	c.ask(403, "MESSAGE", "d", body, smsType, "P-Asserted-Identity: <sip:15550100@ims.test\nEvil: 1>")
	c.ask(400, "MESSAGE", "e", "\x00", asserted, smsType)
	c.ask(400, "MESSAGE", strings.Repeat("f", 257), body, asserted, smsType)
	c.ask(413, "MESSAGE", "g", body+strings.Repeat("x", 248), asserted, smsType)
	c.ask(488, "MESSAGE", "h", "\x02\x01", asserted, smsType, "In-Reply-To: nothing")
	c.ask(405, "PUBLISH", "i", "", asserted)
	c.ask(481, "NOTIFY", "15550100.guess", "", "Event: reg")
	c.ask(489, "NOTIFY", "j", "", "Event: presence")
	r.submit("cut short", "00 07 00 03915155 7f 01", "05 07 01 60")
	r.submit("wrong direction", rpDeliver, "05 42 01 61")

	// Neither of these is answered, so the next response is that to OPTIONS.
	c.send(c.request("MESSAGE", "k\nEvil: 1", body, asserted, smsType))
	c.send(c.request("MESSAGE", "l", body, asserted, smsType, "Subject: "+strings.Repeat("x", 32<<10))[:9000])
	c.ask(200, "OPTIONS", "m", "", asserted)
	r.expectCalls(toCentre, 0)
}

func TestOnlyTrustedPeersAreBelieved(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.Trusted = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")} })
	stranger := newCSCF(t, "127.0.0.2", r.cscf.gateway)
	stranger.ask(403, "MESSAGE", "udp", octets(rpSubmit), asserted, smsType)
	stranger.ask(403, "REGISTER", "udp", "", "Contact: <sip:127.0.0.2>")
	for host, want := range map[string]string{"127.0.0.2": "SIP/2.0 403", "127.0.0.1": "SIP/2.0 202"} {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(host)}}).Dial("tcp", r.tcp)
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		fmt.Fprint(conn, strings.Replace(r.cscf.request("MESSAGE", host, octets(rpSubmit), asserted, smsType), "/UDP", "/TCP", 1))
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.HasPrefix(line, want) {
			t.Errorf("over TCP from %s: %q, %v", host, line, err)
		}
	}
	r.cscf.expectFields(r.cscf.answer(r.cscf.expect("MESSAGE"), 200), "In-Reply-To", "127.0.0.1")
	r.expectCalls(toCentre, 1)
}

func TestTransactionsAreBoundedWithRoomForMPS(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.MaxTransactions = 1 })
	answer := r.deliver()
	m := r.cscf.answer(r.cscf.expect("MESSAGE"), 200)
	Expect(t, r.deliver()(), 503, sbi.CauseNFCongestion)
	r.cscf.ask(503, "MESSAGE", "ordinary", octets(rpSubmit), asserted, smsType)
	r.submit("urgent", rpSubmit, "03 07", "Resource-Priority: wps.0")
	r.cscf.acknowledge(m)
	ExpectPDU(t, answer(), "02 42")
}

func TestOnlyThePhonesReportIsDelivery(t *testing.T) {
	r := newIMSRig(t, nil)
	r.giveRoute()
	answer := r.deliver("1")
	m := r.cscf.answer(r.cscf.expect("MESSAGE "+userURI+" SIP/2.0"), 200)
	r.cscf.expectFields(m, "Accept-Contact", "*;+g.3gpp.smsip;require;explicit", "Request-Disposition", "no-fork", "Resource-Priority", "ets.0, wps.1", "Route", "")
	if m.body[2:] != octets(rpDeliver)[2:] {
		t.Errorf("the body is %x", m.body)
	}
	// With no In-Reply-To, the user and the RP reference must both match.
	r.cscf.ask(202, "MESSAGE", "other user", "\x02"+m.body[1:2], "P-Asserted-Identity: <tel:+15550199>", smsType)
	r.cscf.ask(202, "MESSAGE", "other reference", string([]byte{2, m.body[1] + 1}), asserted, smsType)
	r.cscf.ask(202, "MESSAGE", "full", "\x04"+m.body[1:2]+"\x01\x16", "P-Asserted-Identity: tel:+1-555-0100", smsType)
	ExpectPDU(t, answer(), "04 42 01 16")

	answer = r.deliver()
	m = r.cscf.answer(r.cscf.expect("MESSAGE"), 200)
	r.cscf.expectFields(m, "Resource-Priority", "")
	r.clock.Advance(40 * time.Second)
	if resp := answer(); !sbi.OutcomeUnknown(resp) {
		t.Errorf("with no report the answer is %d", resp.Status)
	}
	r.expectCalls(toSMSF, 0)

	// The report comes after all, and the centre's next attempt sends nothing.
	r.cscf.acknowledge(m)
	r.expectAlert()
	ExpectPDU(t, r.deliver()(), "02 42")
}

func TestReportKeepsItsCauseUnlessThatIsFaulty(t *testing.T) {
	r := newIMSRig(t, nil)
	r.giveRoute()
	for elements, want := range map[string]string{"01 16 41 05 00": "04 42 01 16", "02 16": "04 42 01 6f"} {
		answer := r.deliver()
		m := r.cscf.answer(r.cscf.expect("MESSAGE"), 200)
		r.cscf.ask(202, "MESSAGE", Hex(elements), "\x04"+m.body[1:2]+octets(elements), asserted, smsType)
		ExpectPDU(t, answer(), want)
	}
}

func TestSIPFailuresAndDomainSelection(t *testing.T) {
	alone, both := newIMSRig(t, nil), newIMSRig(t, nil)
	both.giveRoute()
	fallbacks := 0
	for _, c := range []struct {
		sip, status int
		cause       string
	}{
		{404, 404, "ABSENT_SUBSCRIBER_SM"}, {480, 404, "ABSENT_SUBSCRIBER_SM"}, {415, 404, "ABSENT_SUBSCRIBER_SM"},
		{604, 404, sbi.CauseUserNotFound}, {503, 502, sbi.CauseInboundServerError}, {486, 502, sbi.CauseInboundServerError},
		{302, 502, sbi.CauseInboundServerError}, {408, 504, sbi.CauseTimedOutRequest},
	} {
		answer := alone.deliver()
		alone.cscf.answer(alone.cscf.expect("MESSAGE"), c.sip)
		Expect(t, answer(), c.status, c.cause)

		answer = both.deliver()
		both.cscf.answer(both.cscf.expect("MESSAGE"), c.sip)
		if resp := answer(); c.sip != 408 {
			fallbacks++
			ExpectPDU(t, resp, "02 42")
		}
		both.expectCalls(toSMSF, fallbacks)
	}
}

func TestSMSFFirstLeavesIMSForWhatSurelyDidNotArrive(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.SMSFFirst = true })
	r.giveRoute()
	ExpectPDU(t, r.deliver()(), "02 42")
	r.Answer(toSMSF, Unanswered())
	Expect(t, r.deliver()(), 504, sbi.CauseTargetNFNotReachable)
	r.Answer(toSMSF, Refusal(404, sbi.CauseContextNotFound))
	answer := r.deliver()
	r.cscf.acknowledge(r.cscf.answer(r.cscf.expect("MESSAGE"), 200))
	ExpectPDU(t, answer(), "02 42")
	if r.cscf.ask(200, "OPTIONS", "last", "", asserted); len(r.cscf.seen) != 3 {
		t.Errorf("the gateway has sent %d datagrams, want the MESSAGE and two responses", len(r.cscf.seen))
	}
}

func TestSilentCSCFIsProbedSoThatTheSMSFCanBeUsed(t *testing.T) {
	t.Parallel()
	r := newIMSRig(t, nil)
	r.giveRoute()
	answer := r.deliver()
	r.cscf.expect("MESSAGE")
	r.clock.Advance(40 * time.Second)
	Expect(t, answer(), 504, sbi.CauseTimedOutRequest)
	ExpectPDU(t, r.deliver()(), "02 42")
	r.cscf.expect("OPTIONS")
	r.expectCalls(toSMSF, 1)

	answer = r.deliver()
	r.cscf.answer(r.cscf.expect("OPTIONS"), 200)
	r.cscf.acknowledge(r.cscf.answer(r.cscf.expect("MESSAGE"), 200))
	ExpectPDU(t, answer(), "02 42")
	r.expectCalls(toSMSF, 1)
}

func TestThirdPartyRegisterGivesTheIdentityAndTheSCSCF(t *testing.T) {
	r := newIMSRig(t, nil)
	const alice, serviceInfo = "sip:alice@ims.test", `<?xml version="1.0"?><ims-3gpp version="1"><service-info>+15550100</service-info></ims-3gpp>`
	register := func(scscf *cscf) string {
		uri := "sip:" + scscf.conn.LocalAddr().String()
		r.cscf.ask(200, "REGISTER", "r", serviceInfo, "To: <"+alice+">", "Contact: <"+uri+">", "Expires: 600", "Content-Type: application/3gpp-ims+xml")
		r.expectAlert()
		return "<" + uri + ";lr>"
	}
	expectAt := func(scscf *cscf, route string) {
		t.Helper()
		answer := r.deliver()
		m := scscf.answer(scscf.expect("MESSAGE "+alice), 200)
		scscf.expectFields(m, "Route", route)
		scscf.acknowledge(m)
		ExpectPDU(t, answer(), "02 42")
	}
	register(newCSCF(t, "127.0.0.2", r.cscf.gateway)) // not in allowTargets
	expectAt(r.cscf, "")
	allowed := newCSCF(t, "127.0.0.1", r.cscf.gateway)
	expectAt(allowed, register(allowed))

	allowed.ask(202, "MESSAGE", "by name", octets(rpSubmit), `P-Asserted-Identity: "A, <sip:1@x>" <`+alice+`>`, smsType)
	allowed.answer(allowed.expect("MESSAGE "+alice), 200)
	r.expectCalls(toCentre+gpsi, 1)

	r.cscf.ask(200, "REGISTER", "r", "", "To: <"+alice+">", "Contact: <sip:127.0.0.1>;expires=0")
	if _, err := r.nf.Lookup(t.Context(), "registrations", "15550100"); err == nil {
		t.Error("the registration outlives its end")
	}
}

func TestRegistrationsAreBoundedAndExpire(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.MaxRegistrations = 1 })
	register := func(status int, number string) {
		r.cscf.ask(status, "REGISTER", "r", "", "To: <tel:"+number+">", "Contact: <sip:127.0.0.1>", "Expires: 600")
	}
	register(200, "15550100")
	register(200, "15550100")
	register(500, "15550101")
	r.clock.Skip(601 * time.Second)
	r.whileTimeRuns(func() {
		testenv.Eventually(t, "the registration is gone", func() bool {
			_, err := r.nf.Lookup(t.Context(), "registrations", "15550100")
			return err != nil
		})
	})
}

func regInfo(feature string) string {
	return `<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="1" state="full"><registration aor="` + userURI + `" id="r" state="active">` +
		`<contact id="c" state="active" event="registered"><uri>sip:[5555::a]</uri><unknown-param name="` + feature + `"/></contact></registration></reginfo>`
}

func TestRegEventTellsWhenAPhoneIsBack(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.NoSubscribe = false })
	c := r.cscf
	answer := r.deliver()
	c.answer(c.expect("MESSAGE"), 404)
	Expect(t, answer(), 404, "ABSENT_SUBSCRIBER_SM")
	c.expectFields(c.answer(c.expect("SUBSCRIBE "+userURI), 403), "Event", "reg", "P-Asserted-Identity", "<sip:smsc.ims.test>")
	target := "sip:scscf@" + c.conn.LocalAddr().String()
	first := c.answer(c.expect("SUBSCRIBE "+userURI), 200, "Expires: 600", "Contact: <"+target+">")
	c.expectFields(first, "P-Asserted-Identity", "<"+userURI+">", "Contact", "<sip:"+c.gateway.String()+">")
	notify := func(status, cseq int, body string) {
		t.Helper()
		c.ask(status, "NOTIFY", first.Get("Call-ID"), body, fmt.Sprintf("CSeq: %d NOTIFY", cseq), "Event: reg",
			"Subscription-State: active;expires=600", "Content-Type: application/reginfo+xml")
	}

	// While the S-CSCF knows no contact that takes SMS, no MESSAGE goes.
	notify(200, 2, regInfo("+g.3gpp.icsi-ref"))
	notify(200, 1, regInfo("+g.3gpp.smsip"))
	notify(400, 3, "<html/>")
	Expect(t, r.deliver()(), 404, "ABSENT_SUBSCRIBER_SM")
	if len(r.alerts) > 0 {
		t.Error("an alert came for a phone that is away")
	}
	notify(200, 4, regInfo("+g.3gpp.smsip"))
	r.expectAlert()
	answer = r.deliver()
	c.acknowledge(c.answer(c.expect("MESSAGE"), 200))
	ExpectPDU(t, answer(), "02 42")

	r.clock.Skip(490 * time.Second)
	r.whileTimeRuns(func() {
		refresh := c.answer(c.expect("SUBSCRIBE "+target), 481)
		c.expectFields(refresh, "Call-ID", first.Get("Call-ID"), "From", first.Get("From"), "To", "<"+userURI+">;tag=far", "CSeq", "2 SUBSCRIBE")
		c.expectFields(c.answer(c.expect("SUBSCRIBE "+userURI), 489), "To", "<"+userURI+">")
	})
	notify(481, 5, regInfo("+g.3gpp.smsip"))
}

func TestUDMLearnsOfRegistrationsAndOutcomes(t *testing.T) {
	const registration, status = " /nudm-uecm/v1/" + supi + "/registrations/ip-sm-gw", "POST /nudm-rsds/v1/" + gpsi + "/sm-delivery-status"
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.NoUDM = nil })
	await := func(pattern string, n int) (call *sbi.Message) {
		r.whileTimeRuns(func() { testenv.Eventually(t, pattern, func() bool { return len(r.Calls(pattern)) >= n }) })
		return r.Calls(pattern)[n-1]
	}
	r.Answer(toUDM, JSON(200, `{"supi":"`+supi+`"}`))
	r.Answer(registration, Refusal(500, sbi.CauseSystemFailure))
	r.Answer(status, &sbi.Message{Status: 204})
	r.cscf.ask(200, "REGISTER", "r", "", "Contact: <sip:127.0.0.3>", "Expires: 600000")
	ExpectJSON(t, await("PUT"+registration, 2).Body, `{"ipsmgwIpv4":"192.0.2.1","nfInstanceId":"`+ownID+`","ipSmGwSbiSupInd":true}`)
	r.Answer(registration, &sbi.Message{Status: 204})
	r.cscf.ask(200, "REGISTER", "r", "", "Contact: *", "Expires: 0")
	await("DELETE"+registration, 1)

	answer := r.deliver()
	r.cscf.answer(r.cscf.expect("MESSAGE"), 480)
	answer()
	var body struct{ GPSI, SmStatusReport string }
	_ = json.Unmarshal(await(status, 1).Body, &body)
	tpdu, _ := base64.StdEncoding.DecodeString(body.SmStatusReport)
	decoded, err := sms.RP{Type: sms.RPData, Direction: sms.ToPhone, TPDU: tpdu}.DecodeTPDU()
	if report, ok := decoded.(*sms.StatusReport); !ok || report.Status != sms.StatusNoResponse || report.Recipient.String() != "+15550100" || body.GPSI != gpsi {
		t.Errorf("the UDM was told %+v: %+v, %v", body, decoded, err)
	}
}

func TestLateReportSparesTheSMSFToo(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.SMSFFirst = true })
	answer := r.deliver()
	m := r.cscf.answer(r.cscf.expect("MESSAGE"), 408)
	Expect(t, answer(), 504, sbi.CauseTimedOutRequest)
	r.cscf.acknowledge(m)
	r.giveRoute()
	ExpectPDU(t, r.deliver()(), "02 42")
	r.expectCalls(toSMSF, 0)
}

func TestThirdAttemptAtASilentPhoneStartsWithTheOtherDomain(t *testing.T) {
	r := newIMSRig(t, nil)
	r.giveRoute()
	for range 2 {
		for range 2 {
			answer := r.deliver()
			r.cscf.answer(r.cscf.expect("MESSAGE"), 408)
			Expect(t, answer(), 504, sbi.CauseTimedOutRequest)
		}
		answer := r.deliver()
		r.whileTimeRuns(func() { ExpectPDU(t, answer(), "02 42") })
	}
	r.expectCalls(toSMSF, 2)
}

func TestEmptyTPDUIsRefused(t *testing.T) {
	r := newIMSRig(t, nil)
	r.submit("empty", "00 07 00 03915155 00", "05 07 01 60")
	Expect(t, r.do(Post(r.path+"/sendsms", SmsData, "01 42 03915155 00 00")), 400, sbi.CauseSMSPayloadError)
}

func TestMemoryAvailableReachesTheUDMWithNoRegister(t *testing.T) {
	const registration = "PUT /nudm-uecm/v1/" + supi + "/registrations/ip-sm-gw"
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.Alert, o.IMS.NoUDM = nil, nil })
	r.Answer(toUDM, JSON(200, `{"supi":"`+supi+`"}`))
	r.Answer(registration, &sbi.Message{Status: 204})
	for i := range 2 {
		r.submit(fmt.Sprint("smma", i), "06 09", "03 09")
		r.whileTimeRuns(func() { testenv.Eventually(t, registration, func() bool { return len(r.Calls(registration)) > i }) })
	}
}

func TestRecordsOfPhonesAreBoundedInTotal(t *testing.T) {
	r := newIMSRig(t, func(o *smsrouter.Options) { o.IMS.MaxRegistrations = 1 })
	const other, late = "P-Asserted-Identity: <sip:15550199@ims.test>", "In-Reply-To: sm.0123456789abcdef.x"
	r.cscf.ask(202, "MESSAGE", "a", "\x02\x01", asserted, smsType, late)
	r.cscf.ask(202, "MESSAGE", "b", "\x02\x02", asserted, smsType, late)
	r.cscf.ask(500, "MESSAGE", "c", "\x02\x01", other, smsType, late)

	r.cscf.ask(202, "MESSAGE", "d", octets(rpSubmit), other, smsType)
	r.cscf.answer(r.cscf.expect("MESSAGE"), 200)
	r.submit("no room", rpSubmit, "05 07 01 2a")
	r.submit("urgent", rpSubmit, "03 07", "Resource-Priority: wps.0")

	register := func(status int, name string) {
		t.Helper()
		r.cscf.ask(status, "REGISTER", "r", "", "To: <sip:"+name+"@ims.test>", "P-Associated-URI: <tel:15550100>", "Contact: <sip:127.0.0.1>")
	}
	for _, name := range []string{"a", "b", "c", "d", "a"} {
		register(200, name)
	}
	register(500, "e")
}

func TestAliasEndsWithItsRegistration(t *testing.T) {
	r := newIMSRig(t, nil)
	const alice = "<sip:alice@ims.test>"
	r.cscf.ask(200, "REGISTER", "r", "", "To: "+alice, "P-Associated-URI: <tel:15550100>", "Contact: <sip:127.0.0.3>")
	r.cscf.ask(200, "REGISTER", "r", "", "To: "+alice, "Contact: *", "Expires: 0")
	r.cscf.ask(403, "MESSAGE", "m", octets(rpSubmit), "P-Asserted-Identity: "+alice, smsType)
}

func TestSenderWithOnlyATelURIIsAnsweredAtItsSIPURI(t *testing.T) {
	r := newIMSRig(t, nil)
	r.cscf.ask(202, "MESSAGE", "m", octets(rpSubmit), "P-Asserted-Identity: <tel:15550100>", smsType)
	r.cscf.answer(r.cscf.expect("MESSAGE "+userURI), 200)
}
