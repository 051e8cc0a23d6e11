package model

import (
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// The bodies of Nnef_SMContext (TS 29.541 6.1.6) and Nsmf_NIDD (TS 29.542 6.1.6).
// Strings that an NF keeps have a bound that the OpenAPI files lack.

// The only SmContextStatus and the only ReleaseCause.
const (
	SmContextReleased      = "RELEASED"
	ReleaseCausePDUSession = "PDU_SESSION_RELEASED"
)

// SmContextSession names the PDU session of an SM context.
type SmContextSession struct {
	Supi         Supi   `json:"supi" check:"required"`
	PduSessionID int    `json:"pduSessionId" check:"required,min=0,max=255"`
	Dnn          string `json:"dnn" check:"required,max=255"`
	Snssai       Snssai `json:"snssai" check:"required"`
	NefID        string `json:"nefId" check:"required,max=512"`
}

// SmContextCreateData asks an NEF to anchor a PDU session.
type SmContextCreateData struct {
	SmContextSession
	DlNiddEndPoint    URI                     `json:"dlNiddEndPoint" check:"required,max=2048"`
	NotificationURI   URI                     `json:"notificationUri" check:"required,max=2048"`
	NiddInfo          NiddInformation         `json:"niddInfo,omitzero"`
	RdsSupport        bool                    `json:"rdsSupport,omitempty"`
	SmContextConfig   *SmContextConfiguration `json:"smContextConfig,omitempty"`
	SupportedFeatures SupportedFeatures       `json:"supportedFeatures,omitempty"`
}

// SmContextCreatedData is the NEF's answer. MaxPacketSize is in bytes.
type SmContextCreatedData struct {
	SmContextSession
	RdsSupport        bool              `json:"rdsSupport,omitempty"`
	ExtBufSupport     bool              `json:"extBufSupport,omitempty"`
	SupportedFeatures SupportedFeatures `json:"supportedFeatures,omitempty"`
	MaxPacketSize     int               `json:"maxPacketSize,omitempty"`
}

// NiddInformation is what a subscription says of the device's application.
type NiddInformation struct {
	ExtGroupID string `json:"extGroupId,omitempty" check:"max=512" pattern:"^extgroupid-[^@]+@[^@]+$"`
	Gpsi       Gpsi   `json:"gpsi,omitempty"`
	AfID       string `json:"afId,omitempty" check:"max=512"`
}

// SmContextConfiguration holds a session's rate controls.
type SmContextConfiguration struct {
	// The name on the wire has one "l".
	SmallDataRateControl *SmallDataRateControl `json:"smalDataRateControl,omitempty"`
	SmallDataRateStatus  *SmallDataRateStatus  `json:"smallDataRateStatus,omitempty"`
	// ServPlmnDataRateCtl is downlink packets in six minutes. Null switches it off.
	ServPlmnDataRateCtl Nullable[int] `json:"servPlmnDataRateCtl,omitzero" check:"min=10"`
}

// SmallDataRateControl is the packets that each time unit allows. A direction
// with no rate, or a negative one, has no limit.
type SmallDataRateControl struct {
	TimeUnit                  string `json:"timeUnit" check:"required"`
	MaxPacketRateUl           *int   `json:"maxPacketRateUl,omitempty"`
	MaxPacketRateDl           *int   `json:"maxPacketRateDl,omitempty"`
	MaxAdditionalPacketRateUl *int   `json:"maxAdditionalPacketRateUl,omitempty"`
	MaxAdditionalPacketRateDl *int   `json:"maxAdditionalPacketRateDl,omitempty"`
}

var timeUnits = map[string]time.Duration{
	"MINUTE": time.Minute, "6MINUTES": 6 * time.Minute, "HOUR": time.Hour, "DAY": 24 * time.Hour, "WEEK": 7 * 24 * time.Hour,
}

// Period returns the length of the time unit. The enumeration is open, and a
// unit that is not known has length 0.
func (c *SmallDataRateControl) Period() time.Duration { return timeUnits[c.TimeUnit] }

// SmallDataRateStatus is what is left of a time unit (TS 29.571 5.4.4.35).
type SmallDataRateStatus struct {
	RemainPacketsUl   *int     `json:"remainPacketsUl,omitempty" check:"min=0"`
	RemainPacketsDl   *int     `json:"remainPacketsDl,omitempty" check:"min=0"`
	ValidityTime      DateTime `json:"validityTime,omitzero"`
	RemainExReportsUl *int     `json:"remainExReportsUl,omitempty" check:"min=0"`
	RemainExReportsDl *int     `json:"remainExReportsDl,omitempty" check:"min=0"`
}

// ApnRateStatus is the same for APN rate control (TS 29.571 5.4.4.40).
type ApnRateStatus SmallDataRateStatus

// SmContextUpdateData holds the attributes to change.
type SmContextUpdateData struct {
	DlNiddEndPoint  URI                     `json:"dlNiddEndPoint,omitempty" check:"max=2048"`
	NotificationURI URI                     `json:"notificationUri,omitempty" check:"max=2048"`
	SmContextConfig *SmContextConfiguration `json:"smContextConfig,omitempty"`
}

// SmContextReleaseData ends an SM context.
type SmContextReleaseData struct {
	Cause string `json:"cause" check:"required"`
}

// SmContextReleasedData is the NEF's answer where rate control applied.
type SmContextReleasedData struct {
	SmallDataRateStatus *SmallDataRateStatus `json:"smallDataRateStatus,omitempty"`
	ApnRateStatus       *ApnRateStatus       `json:"apnRateStatus,omitempty"`
}

// SmContextStatusNotification tells an SMF that the NEF has ended an SM context.
type SmContextStatusNotification struct {
	Status string `json:"status" check:"required"`
	// SmContextID is the context's URI.
	SmContextID string `json:"smContextId" check:"required"`
	Cause       string `json:"cause,omitempty"`
	SmContextReleasedData
}

// MoDeliverReqData is the DeliverReqData of Nnef_SMContext: one uplink packet.
type MoDeliverReqData struct {
	Data RefToBinaryData `json:"data" check:"required"`
}

// MtDeliverReqData is the DeliverReqData of Nsmf_NIDD: one downlink packet.
type MtDeliverReqData struct {
	MtData RefToBinaryData `json:"mtData" check:"required"`
}

// DeliverError is the application/json body of a 504 from Nsmf_NIDD.
type DeliverError struct {
	sbi.Problem
	// MaxWaitingTime is the seconds within which the device will be reachable.
	MaxWaitingTime int `json:"maxWaitingTime,omitempty"`
}
