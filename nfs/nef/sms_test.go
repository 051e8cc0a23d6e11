package nef_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
)

const sendSMS = "/nnef-smservice/v1/sm-contexts/" + meterSUPI + "/sendsms"

func submission(t *testing.T, to string) (tpdu, rpdu []byte) {
	data := sms.UserData{Coding: sms.CodingEightBit, Header: []sms.Element{sms.PortsElement(9200, 9201)}, Data: []byte{1, 2}}
	tpdu, err := (&sms.Submit{Destination: sms.Address{Plan: sms.PlanE164, Value: to}, UserData: data}).Encode()
	if err == nil {
		rpdu, err = sms.RP{Type: sms.RPData, Reference: 7, Destination: sms.Address{Plan: sms.PlanE164, Value: "1555"}, TPDU: tpdu}.Encode()
	}
	if err != nil {
		t.Fatal(err)
	}
	return tpdu, rpdu
}

func TestAnSMSWithoutANumberReachesItsApplication(t *testing.T) {
	var udm *mock
	w := newWorld(t, withApplications, func(o *nef.Options) { o.Outgoing = toUDM(o.Outgoing, &udm) })
	udm = w.newMock()
	w.options.Applications[0].SMSNumber, w.options.Applications[0].SMSDestination = "7001", w.app.URL+"/sms"
	w.restart()
	known := reply(200, `{"supi":"`+meterSUPI+`","gpsi":"msisdn-15550001","additionalGpsis":["extid-m1@elsewhere.example","extid-m1@example.net"]}`)
	send := func(pdu []byte) sms.Summary {
		report, err := sms.Peek([]byte(binaryPart(w.expect(w.postParts(sendSMS, "smsPayload", sbi.MediaSMS, string(pdu)), 200))))
		w.equal("reading the report, and its reference", []any{err, report.Reference}, []any{nil, 7})
		return report
	}
	for _, c := range []struct {
		to       string
		udm, app http.HandlerFunc
		cause    sms.RPCause
	}{
		{"7002", known, nil, sms.RPUnassignedNumber},
		{"7001", status(404), nil, sms.RPUnidentifiedSubscriber},
		{"7001", reply(403, `{"cause":"AF_NOT_ALLOWED"}`), nil, sms.RPTransferRejected},
		{"7001", status(503), nil, sms.RPTemporaryFailure},
		{"7001", reply(200, `{"gpsi":"extid-m1@elsewhere.example"}`), nil, sms.RPTransferRejected},
		{"7001", known, status(503), sms.RPDestinationOutOfOrder},
	} {
		udm.answer(c.udm)
		w.app.answer(c.app)
		_, rpdu := submission(t, c.to)
		report := send(rpdu)
		w.equal("the report", []any{report.CP, report.RP, sms.RPCause(report.Cause)}, []any{sms.CPType(0), sms.RPError, c.cause})
	}

	w.app.answer(reply(200, `{"supportedFeatures":"0"}`))
	tpdu, rpdu := submission(t, "7001")
	cp, _ := sms.CP{Type: sms.CPData, TI: 3, RPDU: rpdu}.Encode()
	report := send(cp)
	w.equal("the report, in the layer received", []any{report.CP, report.TI, report.TIFlag, report.RP}, []any{sms.CPData, 3, true, sms.RPAck})
	w.equal("the notification", string(w.app.received()[1].Body), `{"supportedFeatures":"0","sms":"`+encoded(string(tpdu))+`",`+meter+`,"applicationPort":9201}`)
	w.holds([]byte(udm.received()[0].Path), "9201", "EXT_ID", "af-id=app")
	w.expect(w.postParts(sendSMS, "smsPayload", sbi.MediaSMS, "\x09\x04"), 400, "SMS_PAYLOAD_ERROR")
	w.expect(w.postParts(strings.Replace(sendSMS, meterSUPI, "a%0D%0Ab", 1), "smsPayload", sbi.MediaSMS, string(rpdu)), 400, "{supi}")
}

func TestAnSMSReachesAnApplicationThatHasClosedItsIdleConnection(t *testing.T) {
	var udm *mock
	w := newWorld(t, withApplications, func(o *nef.Options) { o.Outgoing = toUDM(o.Outgoing, &udm) })
	udm = w.newMock()
	udm.answer(reply(200, `{"supi":"`+meterSUPI+`",`+meterGPSI+`}`))
	w.options.Applications[0].SMSNumber, w.options.Applications[0].SMSDestination = "7001", w.app.URL+"/sms"
	w.restart()
	_, rpdu := submission(t, "7001")
	for sent := 1; sent <= 2; sent++ {
		report, err := sms.Peek([]byte(binaryPart(w.expect(w.postParts(sendSMS, "smsPayload", sbi.MediaSMS, string(rpdu)), 200))))
		w.equal("the report, and the notifications", []any{err, report.RP, len(w.app.received())}, []any{nil, sms.RPAck, sent})
		w.app.CloseClientConnections()
	}
}
