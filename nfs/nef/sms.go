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
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// deliverSMS is Nnef_SMService_MoForwardSm: an SMS from a device with no number
// to the application that has the number dialled (TS 23.502 4.13.7). Nothing is
// stored: RP-ACK says that the application has it, and after RP-ERROR the device
// sends it again.
func (n *NEF) deliverSMS(ctx context.Context, supi string, req *sbi.Message) (*sbi.Message, error) {
	if err := model.Supi(supi).Validate(); err != nil {
		return peers.BadVariable("supi", err), nil
	}
	delivery, refusal := smsleg.ReadDelivery(n.reader, req, sms.FromPhone)
	if refusal != nil {
		return refusal, nil
	}
	submit, err := readSubmit(delivery.RPDU)
	if err != nil {
		return smsleg.BadPayload(err.Error()), nil
	}
	answer, report := sms.RP{Type: sms.RPAck}, sms.SubmitReport{Timestamp: n.m.Clock.Now()}
	if answer.Cause = n.forwardSMS(ctx, supi, submit, delivery.TPDU, req.Header); answer.Cause != 0 {
		answer.Type, report.FailureCause = sms.RPError, sms.FailureUnspecified
	}
	entry := journal.Entry{Direction: journal.MO, Outcome: smsleg.Accepted, SUPI: supi, RPDU: delivery.RPDU}
	if answer.Cause != 0 {
		entry.Outcome, entry.Cause, entry.Detail = smsleg.Rejected, smsleg.CauseOfReport(answer), smsleg.DetailOfReport(answer)
	}
	n.m.Record(entry)
	if answer.TPDU, err = report.Encode(); err != nil {
		return nil, err
	}
	return delivery.Answer(answer), nil
}

func readSubmit(rpdu []byte) (*sms.Submit, error) {
	rp, err := sms.DecodeRP(rpdu)
	if err != nil {
		return nil, err
	}
	tpdu, err := rp.DecodeTPDU()
	submit, ok := tpdu.(*sms.Submit)
	if err == nil && !ok {
		err = errors.New("the RP-DATA must hold an SMS-SUBMIT")
	}
	return submit, err
}

// forwardSMS returns 0 once the application has the message.
func (n *NEF) forwardSMS(ctx context.Context, supi string, submit *sms.Submit, tpdu []byte, header sbi.Header) sms.RPCause {
	i := slices.IndexFunc(n.applications, func(a Application) bool { return a.SMSNumber != "" && a.SMSNumber == submit.Destination.Value })
	if i < 0 {
		return sms.RPUnassignedNumber
	}
	a := &n.applications[i]
	// With af-id, the UDM decides whether the device may send to this application.
	query := url.Values{"requested-gpsi-type": {"EXT_ID"}, "af-id": {a.ID}}
	// The source port picks one of the device's external IDs.
	destination, source, hasPorts := submit.UserData.Ports()
	if hasPorts {
		query.Set("app-port-id", fmt.Sprintf(`{"destinationPort":%d,"originatorPort":%d}`, destination, source))
	}
	gpsis, problem := n.gpsisOf(ctx, supi, query, header)
	gpsis = slices.DeleteFunc(gpsis, func(gpsi string) bool { return model.NiddIdentityOf(gpsi).ExternalID == "" })
	allowed := slices.IndexFunc(gpsis, a.mayUse)
	switch {
	case problem != nil && problem.Status != http.StatusForbidden:
		return sms.RPTemporaryFailure
	case problem != nil && problem.Cause != causeUserUnknown:
		return sms.RPTransferRejected
	case len(gpsis) == 0:
		return sms.RPUnidentifiedSubscriber
	case allowed < 0:
		return sms.RPTransferRejected
	}
	externalID := model.NiddIdentityOf(gpsis[allowed]).ExternalID
	note := newNotification(kindSMS, configRef{}, header, n.now(),
		&model.MsisdnLessMoSmsNotification{SupportedFeatures: model.Features(), Sms: tpdu, ExternalID: externalID, ApplicationPort: int(source)})
	switch n.notify(note, a.SMSDestination, n.notifyTimeout(ctx)).outcome {
	case outcomeDelivered:
		return 0
	case outcomeRefused:
		return sms.RPTransferRejected
	}
	return sms.RPDestinationOutOfOrder
}
