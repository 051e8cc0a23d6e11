package lab

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

const (
	smsfID           = "5a7c1f0e-0000-4000-8000-000000000001"
	smsfRegistration = `{"smsfInstanceId":"` + smsfID + `","plmnId":{"mcc":"001","mnc":"01"},"smsfSbiSupInd":true}`
)

func registrationPath(p *Phone) string {
	return "/nudm-uecm/v1/" + p.SUPI + "/registrations/" + resource3GPP
}

func (s *script) register(p *Phone) {
	s.Helper()
	if resp := s.request("PUT", registrationPath(p), sbi.MediaJSON, smsfRegistration); resp.Status != http.StatusCreated {
		s.Fatalf("registering: %s", resp.Body)
	}
}

func (s *script) submit(supi, pdu string) *sbi.Message {
	req := &sbi.Message{Method: "POST", Path: "/niwmsc-smservice/v1/mo-sm-infos/" + supi + "/sendsms"}
	return s.ServeSBI(s.Context(), withSMS(req, smsData{}, octets(pdu)))
}

// report answers the next MtForwardSm with RP-ACK, or with a cause with RP-ERROR.
func (s *script) report(cause sms.RPCause) (*sbi.Message, sms.TPDU) {
	s.Helper()
	c := s.next()
	pdu, _ := readSMS(c.Message)
	rp, _ := sms.DecodeRP(pdu)
	tpdu, err := rp.DecodeTPDU()
	if err != nil {
		s.Fatalf("%s carries %x: %v", c.Path, pdu, err)
	}
	answer := rp.Ack(nil)
	if cause != 0 {
		answer = rp.Reject(cause, nil)
	}
	pdu, _ = answer.Encode()
	c.answer <- withSMS(&sbi.Message{Status: http.StatusOK}, smsData{}, pdu)
	return c.Message, tpdu
}

func (s *script) awaitTotals(want Totals) {
	s.Helper()
	testenv.Eventually(s.T, "the totals are as expected", func() bool { return s.Centre.Totals() == want })
}

func textOf(tpdu sms.TPDU) string {
	text, _ := tpdu.(*sms.Deliver).UserData.Text()
	return text
}

func TestCentreAnswersInTheLayerItWasSentAndForwards(t *testing.T) {
	s := newScript(t, Options{})
	s.register(s.bob)
	for pdu, want := range map[string]string{submitHi: "RP-ACK / SMS-SUBMIT-REPORT", moData: "CP-DATA / RP-ACK / SMS-SUBMIT-REPORT"} {
		answer, _ := readSMS(s.submit(s.alice.SUPI, pdu))
		if got := sms.Describe(answer, sms.DescribeOptions{}).Title(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
		req, tpdu := s.report(0)
		if req.Path != sbi.OpSendMTSMS.Path(s.bob.SUPI) || req.Header.Get(sbi.HeaderDiscoveryInstanceID) != smsfID ||
			textOf(tpdu) != "Hi" || tpdu.(*sms.Deliver).Originator.String() != s.alice.Number {
			t.Errorf("got %+v in %+v", tpdu, req)
		}
	}
	s.awaitTotals(Totals{Submitted: 2, Delivered: 2})
	want := Record{From: s.alice.Number, To: s.bob.Number, Reference: 1, Text: "Hi", Priority: 24, State: Delivered, Attempts: 1}
	if ledger := s.Centre.Ledger(); len(ledger) != 2 || ledger[0] != want || ledger[1] != want {
		t.Errorf("the ledger should show the duplicate: %+v", ledger)
	}
}

func TestCentreRefusesWithTheCausesOfTS29579(t *testing.T) {
	s := newScript(t, Options{Centre: CentreOptions{MaxHeld: 1}})
	for _, c := range []struct{ supi, pdu, cause string }{
		{"imsi-00101999", submitHi, "USER_NOT_SERVICE_CENTER"},
		{s.alice.SUPI, strings.Replace(submitHi, "00f2", "00f7", 1), "INVALID_SME_ADDRESS"},
		{s.alice.SUPI, strings.Replace(submitHi, "07 915155999999f9", "00", 1), "UNKNOWN_SERVICE_CENTRE_ADDRESS"},
		{s.alice.SUPI, "00 01 00 029121 08 0201000001 0000 00", "FACILITY_NOT_SUPPORTED"},
		{s.alice.SUPI, "00 01 00 029121 01 01", sbi.CauseSMSPayloadError},
		{s.alice.SUPI, "06 01", sbi.CauseSMSPayloadError},
		{s.alice.SUPI, submitHi, ""},
		{s.alice.SUPI, submitHi, "SERVICE_CENTRE_CONGESTION"},
	} {
		if resp := s.submit(c.supi, c.pdu); sbi.ProblemOf(resp).Cause != c.cause || resp.Succeeded() != (c.cause == "") {
			t.Errorf("want %q, got %d %s", c.cause, resp.Status, resp.Body)
		}
	}
}

func TestCentreRetriesOnAlertAndByTimerWithMPSFirst(t *testing.T) {
	s := newScript(t, Options{})
	send := func(d Draft) {
		if d.To = s.bob.Number; s.Centre.Send("Bank", d) != nil {
			t.Fatal("the centre refused a message")
		}
	}
	send(Draft{Text: "ordinary"})
	s.advance(1, 0) // no SMSF is registered
	send(Draft{Text: "urgent", MPS: true})
	s.register(s.bob)
	s.report(sms.RPMemoryFull)
	s.request("PATCH", registrationPath(s.bob), sbi.MediaMergePatch, `{"smsfInstanceId":"`+smsfID+`","ueMemoryAvailableInd":true}`)
	if req, tpdu := s.report(0); textOf(tpdu) != "urgent" || req.Header.Priority() != MPSPriority {
		t.Errorf("got %q at priority %d", textOf(tpdu), req.Header.Priority())
	}
	s.next().answer <- notReachable().Response()
	s.advance(1, time.Second)
	s.report(0)
	s.awaitTotals(Totals{Submitted: 2, Delivered: 2})
	if ledger := s.Centre.Ledger(); ledger[0].Attempts != 3 || ledger[1].Attempts != 2 {
		t.Errorf("got %+v", ledger)
	}
}

func TestCentreGivesUpAndSaysSoInAStatusReport(t *testing.T) {
	s := newScript(t, Options{Centre: CentreOptions{LedgerSize: 1}})
	s.register(s.alice)
	withReport := strings.Replace(submitHi, "0f 01 01", "0f 21 01", 1)
	s.submit(s.alice.SUPI, withReport)
	s.advance(1, time.Hour)
	if _, tpdu := s.report(0); tpdu.(*sms.StatusReport).Status != sms.StatusExpired {
		t.Errorf("got %+v", tpdu)
	}
	s.register(s.bob)
	s.submit(s.alice.SUPI, withReport)
	s.report(sms.RPProtocolError)
	if _, tpdu := s.report(0); tpdu.(*sms.StatusReport).Status != sms.StatusNotObtainable {
		t.Errorf("got %+v", tpdu)
	}
	if s.awaitTotals(Totals{Submitted: 4, Delivered: 2, Failed: 1, Expired: 1}); len(s.Centre.Ledger()) != 1 {
		t.Error("the ledger is over its size")
	}
}

func TestUDMSendsTheGMSCThroughTheGateway(t *testing.T) {
	const gatewayID = "5a7c1f0e-0000-4000-8000-000000000002"
	for op, created := range map[*sbi.Operation]map[string]string{
		sbi.OpRouterSendSMS: {"routerNfInstanceId": gatewayID},
		sbi.OpIPSMGWSendSMS: {"ipSmGwNfInstanceId": gatewayID, "ipsmgwIpv4": "127.0.0.1"},
	} {
		s := newScript(t, Options{Gateway: op.API})
		responder := s.AddPhone(Subscriber{SUPI: "imsi-001010000000112", Number: "+15550000112", MPS: true})
		s.register(responder)
		delivered := inBackground(func() error { return s.Centre.Deliver(t.Context(), "Base", Draft{To: responder.Number, Text: "Go"}) })
		c := s.next()
		if c.Path+"/sendsms" != op.Path(responder.GPSI()) || !strings.Contains(string(c.Body), `"smsfId":"`+smsfID) || c.Header.Priority() != MPSPriority {
			t.Errorf("got %s %s", c.Path, c.Body)
		}
		c.answer <- answerJSON(http.StatusCreated, created)
		req, _ := s.report(0)
		if req.Path != op.Path(responder.GPSI()) || req.Header.Get(sbi.HeaderDiscoveryInstanceID) != gatewayID || req.Header.Priority() != MPSPriority {
			t.Errorf("got %s with %v", req.Path, req.Header)
		}
		if err := <-delivered; err != nil {
			t.Error(err)
		}
	}
}
