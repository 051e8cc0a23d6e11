package smsleg

import (
	"errors"
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// How a transfer ended, as the metrics have it. Only after Unknown is it open whether the message arrived.
const (
	Accepted = "accepted"
	Rejected = "rejected"
	Failed   = "failed"
	Unknown  = "unknown"
)

// The causes with which a centre refuses a message (TS 29.579 6.1.7.3).
const (
	CauseNotSupported   = "FACILITY_NOT_SUPPORTED"
	CauseUnknownCentre  = "UNKNOWN_SERVICE_CENTRE_ADDRESS"
	CauseCongestion     = "SERVICE_CENTRE_CONGESTION"
	CauseUnknownSender  = "USER_NOT_SERVICE_CENTER"
	CauseInvalidAddress = "INVALID_SME_ADDRESS"
)

// CauseAbsent is a UDM's or a gateway's word that a phone cannot be reached.
const CauseAbsent = "ABSENT_SUBSCRIBER_SM"

// centreCauses is the mapping of TS 23.540 5.2.3.
var centreCauses = map[string]sms.RPCause{
	sbi.CauseSMSPayloadMissing: sms.RPUnknownElement,
	sbi.CauseSMSPayloadError:   sms.RPUnknownElement,
	CauseNotSupported:          sms.RPNotImplemented,
	CauseUnknownCentre:         sms.RPUnassignedNumber,
	CauseCongestion:            sms.RPCongestion,
	CauseUnknownSender:         sms.RPUnidentifiedSubscriber,
	CauseInvalidAddress:        sms.RPTransferRejected,
}

// CentreReport turns the answer to an MoForwardSm into the report for the phone.
func CentreReport(r model.Reader, resp *sbi.Message) (report sms.RP, outcome string) {
	refusal := sms.RP{Type: sms.RPError, Cause: sms.RPNetworkOutOfOrder}
	if resp.Succeeded() {
		switch report, err := ReadReport(r, resp); {
		case errors.Is(err, ErrCPError):
			return refusal, Rejected
		case err != nil:
			// The status says that the centre has it. An error would have the phone send it again.
			return sms.RP{Type: sms.RPAck}, Accepted
		case report.Type == sms.RPError:
			return report, Rejected
		default:
			return report, Accepted
		}
	}
	switch cause, mapped := centreCauses[sbi.ProblemOf(resp).Cause]; {
	case mapped:
		refusal.Cause = cause
		return refusal, Rejected
	case resp.RefusedForLoad():
		refusal.Cause = sms.RPCongestion
	case sbi.OutcomeUnknown(resp), resp.Status >= http.StatusInternalServerError && !peers.FromProxy(resp):
		return refusal, Unknown
	}
	return refusal, Failed
}
