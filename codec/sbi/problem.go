package sbi

import (
	"encoding/json"
	"fmt"
	"net/http"
)

// Causes of TS 29.500 tables 5.2.7.2-1 and 5.2.7.4-1, and those that several
// of the SMS and NIDD APIs share.
const (
	CauseAccessTokenDenied      = "ACCESS_TOKEN_DENIED"
	CauseContextNotFound        = "CONTEXT_NOT_FOUND"
	CauseInboundServerError     = "INBOUND_SERVER_ERROR"
	CauseInsufficientResources  = "INSUFFICIENT_RESOURCES"
	CauseInvalidAPI             = "INVALID_API"
	CauseInvalidMsgFormat       = "INVALID_MSG_FORMAT"
	CauseInvalidQueryParam      = "INVALID_QUERY_PARAM"
	CauseMandatoryIEIncorrect   = "MANDATORY_IE_INCORRECT"
	CauseMandatoryIEMissing     = "MANDATORY_IE_MISSING"
	CauseMaxSCPHopsReached      = "MAX_SCP_HOPS_REACHED"
	CauseMissingAccessTokenInfo = "MISSING_ACCESS_TOKEN_INFO"
	CauseModificationNotAllowed = "MODIFICATION_NOT_ALLOWED"
	CauseMsgLoopDetected        = "MSG_LOOP_DETECTED"
	CauseNFCongestion           = "NF_CONGESTION"
	CauseNFCongestionRisk       = "NF_CONGESTION_RISK"
	CauseNFDiscoveryError       = "NF_DISCOVERY_ERROR"
	CauseNFDiscoveryFailure     = "NF_DISCOVERY_FAILURE"
	CauseNRFNotReachable        = "NRF_NOT_REACHABLE"
	CauseOptionalIEIncorrect    = "OPTIONAL_IE_INCORRECT"
	CauseResourceURINotFound    = "RESOURCE_URI_STRUCTURE_NOT_FOUND"
	CauseRoutingInfoNotFound    = "ROUTING_INFO_NOT_FOUND"
	CauseSCPRedirection         = "SCP_REDIRECTION"
	CauseSMSPayloadError        = "SMS_PAYLOAD_ERROR"
	CauseSMSPayloadMissing      = "SMS_PAYLOAD_MISSING"
	CauseSystemFailure          = "SYSTEM_FAILURE"
	CauseTargetNFNotReachable   = "TARGET_NF_NOT_REACHABLE"
	CauseTimedOutRequest        = "TIMED_OUT_REQUEST"
	CauseUENotReachable         = "UE_NOT_REACHABLE"
	CauseUnspecifiedMsgFailure  = "UNSPECIFIED_MSG_FAILURE"
	CauseUserNotFound           = "USER_NOT_FOUND"
)

// Problem is a ProblemDetails (TS 29.571 5.2.4.1). It is also an error.
type Problem struct {
	Title         string         `json:"title,omitempty"`
	Status        int            `json:"status,omitempty"`
	Detail        string         `json:"detail,omitempty"`
	Cause         string         `json:"cause,omitempty"`
	InvalidParams []InvalidParam `json:"invalidParams,omitempty"`
}

// InvalidParam names what was wrong. Param is a JSON Pointer, "header: NAME",
// "query: NAME" or "{pathVariable}".
type InvalidParam struct {
	Param  string `json:"param"`
	Reason string `json:"reason,omitempty"`
}

// Problemf returns a Problem whose detail is formatted as by fmt.Sprintf.
func Problemf(status int, cause, format string, args ...any) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Cause: cause, Detail: fmt.Sprintf(format, args...)}
}

// WithParam adds an invalid parameter and returns p.
func (p *Problem) WithParam(param, reason string) *Problem {
	p.InvalidParams = append(p.InvalidParams, InvalidParam{param, reason})
	return p
}

func (p *Problem) Error() string {
	if p.Cause == "" {
		return fmt.Sprintf("%d: %s", p.Status, p.Detail)
	}
	return fmt.Sprintf("%d %s: %s", p.Status, p.Cause, p.Detail)
}

// Response returns p as an application/problem+json response.
func (p *Problem) Response() *Message {
	body, _ := json.Marshal(p) // strings and integers always marshal
	return &Message{Status: p.Status, Header: Header{{HeaderContentType, MediaProblem}}, Body: body}
}

// ProblemOf reads the ProblemDetails of an error response. Where the body is
// none, only Status is set.
func ProblemOf(resp *Message) *Problem {
	var p Problem
	if json.Unmarshal(resp.Body, &p) != nil {
		p = Problem{}
	}
	p.Status = resp.Status
	return &p
}

// RedirectResponse is the body of a 307 or 308 (TS 29.571 5.2.4.20).
type RedirectResponse struct {
	Cause     string `json:"cause,omitempty"`
	TargetSCP string `json:"targetScp,omitempty"`
}
