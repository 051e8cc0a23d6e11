package model

import (
	"net/http"
	"net/url"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// N1MessageClassSMS is the class of a container that holds a CP message.
const N1MessageClassSMS = "SMS"

// N1N2NotTransferred is the cause of a 200 by which the AMF has sent nothing (TS 29.518 6.1.6.3.6).
const N1N2NotTransferred = "N1_MSG_NOT_TRANSFERRED"

// N1N2MessageTransferReqData asks an AMF to carry an SMS or non-IP data to a UE
// (TS 29.518 6.1.6.2.18). It has the attributes that those two need.
type N1N2MessageTransferReqData struct {
	N1MessageContainer     *N1MessageContainer `json:"n1MessageContainer,omitempty"`
	MtData                 *RefToBinaryData    `json:"mtData,omitempty"`
	LastMsgIndication      bool                `json:"lastMsgIndication,omitempty"`
	PduSessionID           *int                `json:"pduSessionId,omitempty" check:"min=0,max=255"`
	N1N2FailureTxfNotifURI URI                 `json:"n1n2FailureTxfNotifURI,omitempty"`
	ExtBufSupport          bool                `json:"extBufSupport,omitempty"`
	TargetAccess           AccessType          `json:"targetAccess,omitempty"`
	NfID                   NfInstanceID        `json:"nfId,omitempty"`
	SupportedFeatures      SupportedFeatures   `json:"supportedFeatures,omitempty"`
	// OldGuami names the AMF that the one addressed stands in for.
	OldGuami *Guami `json:"oldGuami,omitempty"`
}

// N1MessageContainer holds one NAS payload.
type N1MessageContainer struct {
	N1MessageClass   string          `json:"n1MessageClass" check:"required"`
	N1MessageContent RefToBinaryData `json:"n1MessageContent" check:"required"`
	NfID             NfInstanceID    `json:"nfId,omitempty"`
}

// Request returns the N1N2MessageTransfer for a UE, with the Data of the
// container or of MtData as its binary part.
func (d *N1N2MessageTransferReqData) Request(supi string) *sbi.Message {
	content := d.MtData
	if d.N1MessageContainer != nil {
		content = &d.N1MessageContainer.N1MessageContent
	}
	path := "/namf-comm/v1/ue-contexts/" + url.PathEscape(supi) + "/n1-n2-messages"
	if content == nil {
		return NewRequest(http.MethodPost, path, d)
	}
	return NewRequest(http.MethodPost, path, d, content.Part(sbi.MediaNAS))
}

// N1N2MessageTransferRspData is the body of a 200 or 202.
type N1N2MessageTransferRspData struct {
	Cause             string            `json:"cause" check:"required"`
	SupportedFeatures SupportedFeatures `json:"supportedFeatures,omitempty" check:"lenient"`
}

// N1N2MessageTransferError is the application/json body of a 409 or 504.
type N1N2MessageTransferError struct {
	Error   sbi.Problem          `json:"error" check:"required"`
	ErrInfo N1N2MsgTxfrErrDetail `json:"errInfo,omitzero"`
}

// N1N2MsgTxfrErrDetail says, in seconds, when to try again.
type N1N2MsgTxfrErrDetail struct {
	RetryAfter     int `json:"retryAfter,omitempty" check:"min=0"`
	MaxWaitingTime int `json:"maxWaitingTime,omitempty"`
}

// N1N2ErrorOf reads an error response of either form, an
// N1N2MessageTransferError or a plain ProblemDetails. Error.Status is always
// that of the response.
func N1N2ErrorOf(resp *sbi.Message) N1N2MessageTransferError {
	var e N1N2MessageTransferError
	if (Reader{}).Response(resp, &e) != nil {
		return N1N2MessageTransferError{Error: *sbi.ProblemOf(resp)}
	}
	e.Error.Status = resp.Status
	return e
}

// N1N2MsgTxfrFailureNotification tells that a transfer answered with 202 failed.
type N1N2MsgTxfrFailureNotification struct {
	Cause string `json:"cause" check:"required"`
	// N1N2MsgDataURI is the Location of that 202.
	N1N2MsgDataURI string `json:"n1n2MsgDataUri" check:"required"`
	N1N2MsgTxfrErrDetail
}
