package nef

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// deliverSMS is Nnef_SMService_MoForwardSm: an SMS from a device with no number
// to the application that has the number dialled (TS 23.502 4.13.7). Nothing is
// stored: RP-ACK says that the application has it, and after RP-ERROR the device
// sends it again.
func (n *NEF) deliverSMS(ctx context.Context, supi string, req *sbi.Message) (*sbi.Message, error) {
	var body model.SmsData
	if refusal := n.reader.Multipart(req, &body); refusal != nil {
		return refusal, nil
	}
	framing, rp, submit, err := readSubmit(body.SmsPayload.Data)
	if err != nil {
		return nil, sbi.Problemf(http.StatusBadRequest, sbi.CauseSMSPayloadError, "%v", err)
	}
	report := &sms.SubmitReport{Timestamp: n.m.Clock.Now()}
	cause := n.forwardSMS(ctx, supi, submit, rp.TPDU, req.Header)
	if cause != 0 {
		report.FailureCause = sms.FailureUnspecified
	}
	if body.SmsPayload.Data, err = answerSubmit(framing, rp, cause, report); err != nil {
		return nil, err
	}
	body.SmsPayload.ContentID = "sms"
	return model.NewResponse(http.StatusOK, &body, body.SmsPayload.Part(sbi.MediaSMS)), nil
}

func readSubmit(pdu []byte) (framing sms.Summary, rp sms.RP, submit *sms.Submit, err error) {
	var tpdu sms.TPDU
	if framing, err = sms.Peek(pdu); err == nil && framing.RP == sms.RPData {
		if rp, err = sms.DecodeRP(framing.RPDU); err == nil {
			tpdu, err = rp.DecodeTPDU()
		}
	}
	submit, ok := tpdu.(*sms.Submit)
	if err == nil && !ok {
		err = errors.New("the payload must be an SMS-SUBMIT in RP-DATA")
	}
	return framing, rp, submit, err
}

// answerSubmit answers in the layer received.
func answerSubmit(framing sms.Summary, rp sms.RP, cause sms.RPCause, report *sms.SubmitReport) ([]byte, error) {
	tpdu, err := report.Encode()
	if err != nil {
		return nil, err
	}
	answer := rp.Ack(tpdu)
	if cause != 0 {
		answer = rp.Reject(cause, tpdu)
	}
	rpdu, err := answer.Encode()
	if err != nil || framing.CP == 0 {
		return rpdu, err
	}
	return sms.CP{Type: sms.CPData, TI: framing.TI, TIFlag: !framing.TIFlag, RPDU: rpdu}.Encode()
}

// forwardSMS returns 0 once the application has the message.
func (n *NEF) forwardSMS(ctx context.Context, supi string, submit *sms.Submit, tpdu []byte, header sbi.Header) sms.RPCause {
	i := slices.IndexFunc(n.applications, func(a Application) bool { return a.SMSNumber != "" && a.SMSNumber == submit.Destination.Value })
	if i < 0 {
		return sms.RPUnassignedNumber
	}
	a, query := &n.applications[i], url.Values{"requested-gpsi-type": {"EXT_ID"}}
	// The source port picks one of the device's external IDs.
	destination, source, hasPorts := submit.UserData.Ports()
	if hasPorts {
		query.Set("app-port-id", fmt.Sprintf(`{"destinationPort":%d,"originatorPort":%d}`, destination, source))
	}
	gpsi, problem := n.gpsiOf(ctx, supi, "?"+query.Encode(), header)
	externalID := model.NiddIdentityOf(gpsi).ExternalID
	switch {
	case problem != nil && problem.Cause != causeUserUnknown:
		return sms.RPTemporaryFailure
	case externalID == "":
		return sms.RPUnidentifiedSubscriber
	case !a.mayUse(gpsi):
		return sms.RPTransferRejected
	}
	note := newNotification(kindSMS, origin{}, header, n.now(),
		&model.MsisdnLessMoSmsNotification{SupportedFeatures: model.Features(), Sms: tpdu, ExternalID: externalID, ApplicationPort: int(source)})
	switch n.notify(note, a.SMSDestination, n.patience(ctx)).outcome {
	case outcomeDelivered:
		return 0
	case outcomeRefused:
		return sms.RPTransferRejected
	}
	return sms.RPDestinationOutOfOrder
}
