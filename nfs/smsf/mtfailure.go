package smsf

import (
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// mtFailure is why a delivery has no report. TS 23.540 leaves the status and the
// cause to us.
type mtFailure struct {
	sbi.Problem
	// MaxWaitingTime is how many seconds the AMF expects the phone to sleep.
	MaxWaitingTime int `json:"maxWaitingTime,omitempty"`

	// reason is the cause label of the metric.
	reason string
	// certain is set where the phone has not got the message, although it was sent.
	certain bool
	// abortsTransaction is set where the phone is to be told with CP-ERROR.
	abortsTransaction bool
}

const causeUENotResponding = "UE_NOT_RESPONDING"

var (
	errBarred      = &mtFailure{Problem: *notAllowed("this subscriber may not receive SMS"), reason: "barred"}
	errDeactivated = &mtFailure{Problem: *noContext(), reason: "no_context"}
	errQueueFull   = newFailure("queue_full", http.StatusTooManyRequests, sbi.CauseNFCongestionRisk,
		"as many messages of this priority or a higher one wait for the phone as sms.queue allows")
	errNoAck = newFailure("tc1_expired", http.StatusGatewayTimeout, causeUENotResponding,
		"the phone did not acknowledge the message")
	errNoReport = newFailure("tr1n_expired", http.StatusGatewayTimeout, causeUENotResponding,
		"the phone sent no delivery report within TR1N").aborting()
	errMalformed = newFailure("malformed", http.StatusBadGateway, model.SmsDeliveryFailed,
		"the phone answered with a malformed CP message")
	errAbandoned = newFailure("abandoned", http.StatusGatewayTimeout, sbi.CauseTimedOutRequest,
		"the request ran out of time, or was cancelled").aborting()
	errInterrupted = newFailure("interrupted", http.StatusServiceUnavailable, "",
		"this instance stopped, or lost its store or its lease on the transfer")
)

func newFailure(reason string, status int, cause, detail string) *mtFailure {
	return &mtFailure{Problem: *sbi.Problemf(status, cause, "%s", detail), reason: reason}
}

func (f *mtFailure) aborting() *mtFailure {
	f.abortsTransaction = true
	return f
}

func unreachable(amfCause string, maxWaitingTime int) *mtFailure {
	problem := sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseUENotReachable, "the AMF cannot reach the phone: %.64q", amfCause)
	return &mtFailure{Problem: *problem, MaxWaitingTime: max(maxWaitingTime, 0), reason: "unreachable", certain: true}
}

// refusedByPhone is a CP-ERROR. After a CP-ACK the phone may yet have kept the message.
func refusedByPhone(cause sms.CPCause, received bool) *mtFailure {
	problem := sbi.Problemf(http.StatusBadGateway, model.SmsDeliveryFailed, "the phone answered CP-ERROR %d (%v)", uint8(cause), cause)
	return &mtFailure{Problem: *problem, reason: "cp_error", certain: !received}
}

func amfFailure(resp *sbi.Message) *mtFailure {
	if !aboutPhone(resp) {
		return &mtFailure{Problem: *peers.Failure(sbi.NFTypeAMF, resp), reason: "amf_failure"}
	}
	// Namf_Communication has the time in errInfo, and Namf_MT beside the cause.
	n1n2 := model.N1N2ErrorOf(resp)
	var flat model.N1N2MsgTxfrErrDetail
	_ = model.Reader{}.Response(resp, &flat) // it is optional
	return unreachable(n1n2.Error.Cause, max(n1n2.ErrInfo.MaxWaitingTime, flat.MaxWaitingTime))
}

// response answers the sender. Once the phone may have the message, every
// failure is a 504 with no-retry, so that nothing on the way sends it again.
func (f mtFailure) response(exposed bool) *sbi.Message {
	uncertain := exposed && !f.certain
	if uncertain && f.Status != http.StatusGatewayTimeout {
		f.Problem = *sbi.Problemf(http.StatusGatewayTimeout, causeUENotResponding, "no delivery report came: %s", f.Detail)
	}
	resp := model.NewResponse(f.Status, f)
	resp.Header.Set(sbi.HeaderContentType, sbi.MediaProblem)
	if uncertain || f.Status == http.StatusTooManyRequests {
		return peers.Final(resp)
	}
	return resp
}
