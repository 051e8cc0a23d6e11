// Package smsleg is the service centre's side of a short message, which the
// SMSF, the SMS Router and the NEF share. The specifications do not say which
// layer its binary part has, so both CP and RP are read, and each is answered in kind.
package smsleg

import (
	"errors"
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// MaxRPDU is the most that CP-DATA carries (TS 24.011 8.1.4.1).
const MaxRPDU = 248

// Delivery is a request to deliver an RP-DATA, unless IsAck says otherwise.
type Delivery struct{ sms.Summary }

// IsAck reports whether an MtForwardSm holds only the CP-ACK by which its sender
// takes a report (TS 29.540 6.1.3.3.4.1). The SMSF has acknowledged the phone's
// report itself, so it goes no further.
func (d Delivery) IsAck() bool { return d.CP == sms.CPAck }

// AnswerAck returns the 200 for a CP-ACK. It must have a payload, and so repeats the request's.
func (d Delivery) AnswerAck() *sbi.Message {
	return withPayload(&sbi.Message{Status: http.StatusOK}, EncodeCP(sms.CP{Type: sms.CPAck, TI: d.TI, TIFlag: d.TIFlag}))
}

// ReadDelivery reads the body of an MtForwardSm request, which goes sms.ToPhone,
// or of an MoForwardSm request, which comes sms.FromPhone.
func ReadDelivery(r model.Reader, req *sbi.Message, direction sms.Direction) (d Delivery, refusal *sbi.Message) {
	var data model.SmsData
	if refusal := r.Multipart(req, &data); refusal != nil {
		return d, refusal
	}
	summary, err := sms.Peek(data.SmsPayload.Data)
	switch {
	case err != nil:
		return d, BadPayload(err.Error())
	case summary.CP == sms.CPAck && direction == sms.ToPhone:
	case summary.RP != sms.RPData:
		return d, BadPayload("the SMS payload must be an RP-DATA, bare or in CP-DATA")
	case summary.Direction != direction:
		return d, BadPayload("the RP-DATA is of the type for the other direction")
	case len(summary.RPDU) > MaxRPDU:
		return d, BadPayload("the RP-DATA is longer than the 248 octets that CP-DATA carries")
	}
	return Delivery{summary}, nil
}

// Answer returns the 200 that carries the report, in the layer of the request and
// with its reference.
func (d Delivery) Answer(report sms.RP) *sbi.Message {
	pdu := EncodeReport(report, d.Direction^1, d.Reference)
	if d.CP != 0 {
		pdu = EncodeCP(sms.CP{Type: sms.CPData, TI: d.TI, TIFlag: !d.TIFlag, RPDU: pdu})
	}
	return withPayload(&sbi.Message{Status: http.StatusOK}, pdu)
}

// BadPayload refuses a request for its binary part.
func BadPayload(reason string) *sbi.Message {
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseSMSPayloadError, "%s", reason).Response()
}

// Request returns the POST that forwards an RP-DATA, bare or in CP-DATA.
func Request(path string, rpdu []byte, inCP bool) *sbi.Message {
	if inCP {
		rpdu = EncodeCP(sms.CP{Type: sms.CPData, RPDU: rpdu})
	}
	return withPayload(&sbi.Message{Method: http.MethodPost, Path: path}, rpdu)
}

func withPayload(m *sbi.Message, pdu []byte) *sbi.Message {
	ref := model.RefToBinaryData{ContentID: "sms", Data: pdu}
	return model.SetBody(m, &model.SmsData{SmsPayload: ref}, ref.Part(sbi.MediaSMS))
}

// ErrCPError says that a response holds a CP-ERROR in place of a report.
var ErrCPError = errors.New("the response holds a CP-ERROR")

// ReadReport reads the RP-ACK or RP-ERROR of a 2xx response.
func ReadReport(r model.Reader, resp *sbi.Message) (sms.RP, error) {
	var data model.SmsData
	if err := r.Response(resp, &data); err != nil {
		return sms.RP{}, err
	}
	summary, err := sms.Peek(data.SmsPayload.Data)
	switch {
	case summary.CP == sms.CPError:
		return sms.RP{}, ErrCPError
	case err != nil && summary.RP == sms.RPError:
		return sms.RP{Type: sms.RPError, Cause: sms.RPProtocolError}, nil // TS 24.011 9.3.4
	case err != nil:
		return sms.RP{}, err
	case summary.RP != sms.RPAck && summary.RP != sms.RPError:
		return sms.RP{}, errors.New("the response holds neither an RP-ACK nor an RP-ERROR")
	}
	return sms.DecodeRP(summary.RPDU)
}

// DecodeReport reads a phone's RP-ACK or RP-ERROR. Faulty user data, which is
// optional, is left out, and a faulty cause is 111 (TS 24.011 9.3.4).
func DecodeReport(rpdu []byte) sms.RP {
	report, err := sms.DecodeRP(rpdu)
	if err != nil && report.Type == sms.RPError && report.Cause == 0 {
		report.Cause = sms.RPProtocolError
	}
	return report
}

// EncodeReport encodes an RP-ACK or RP-ERROR as the answer to a reference.
func EncodeReport(report sms.RP, direction sms.Direction, reference uint8) []byte {
	report.Direction, report.Reference = direction, reference
	pdu, _ := report.Encode() // a report that was decoded, or has no TPDU, is within its bounds
	return pdu
}

// EncodeCP encodes a message whose TI and RPDU are known to be within their bounds.
func EncodeCP(m sms.CP) []byte {
	pdu, _ := m.Encode()
	return pdu
}
