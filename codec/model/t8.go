package model

import (
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// The bodies that an NEF exchanges with applications (TS 29.122 5.6.2, 5.15.2).

// The values of deliveryStatus that an NEF without RDS or device triggering gives.
const (
	DeliverySuccessNextHop        = "SUCCESS_NEXT_HOP_ACKNOWLEDGED"
	DeliveryBuffering             = "BUFFERING"
	DeliveryBufferingNotReachable = "BUFFERING_TEMPORARILY_NOT_REACHABLE"
	DeliverySending               = "SENDING"
	DeliveryFailure               = "FAILURE"
	DeliveryFailureNextHop        = "FAILURE_NEXT_HOP"
	DeliveryFailureTimeout        = "FAILURE_TIMEOUT"
	DeliveryFailureNotReachable   = "FAILURE_TEMPORARILY_NOT_REACHABLE"
)

// Values of a configuration's status and pdnEstablishmentOption.
const (
	NiddActive        = "ACTIVE"
	NiddTerminated    = "TERMINATED"
	NiddNotAuthorized = "TERMINATED_UE_NOT_AUTHORIZED"
	PdnIndicateError  = "INDICATE_ERROR"
)

// NiddIdentity is a device or a group, as an application names it. Its schema
// has no patterns, and any one line makes a GPSI.
type NiddIdentity struct {
	ExternalID      string `json:"externalId,omitempty" check:"oneof,max=500" pattern:"^[^\\r\\n]+$"`
	Msisdn          string `json:"msisdn,omitempty" check:"oneof,max=500" pattern:"^\\+?[^+\\r\\n][^\\r\\n]*$"`
	ExternalGroupID string `json:"externalGroupId,omitempty" check:"oneof,max=500" pattern:"^[^\\r\\n]+$"`
}

// NiddIdentityOf reads a GPSI or an external group ID of TS 29.571. It returns
// the zero value for anything else.
func NiddIdentityOf(id string) NiddIdentity {
	switch kind, value, _ := strings.Cut(id, "-"); kind {
	case "extid":
		return NiddIdentity{ExternalID: value}
	case "msisdn":
		return NiddIdentity{Msisdn: value}
	case "extgroupid":
		return NiddIdentity{ExternalGroupID: value}
	}
	return NiddIdentity{}
}

// SBIForm is the inverse of NiddIdentityOf. A GPSI's number has no "+".
func (i NiddIdentity) SBIForm() string {
	switch {
	case i.ExternalID != "":
		return "extid-" + i.ExternalID
	case i.Msisdn != "":
		return "msisdn-" + strings.TrimPrefix(i.Msisdn, "+")
	}
	return "extgroupid-" + i.ExternalGroupID
}

// NiddConfiguration ties a device or a group to an application.
type NiddConfiguration struct {
	Self              string            `json:"self,omitempty"`
	SupportedFeatures SupportedFeatures `json:"supportedFeatures,omitempty"`
	MtcProviderID     string            `json:"mtcProviderId,omitempty" check:"max=255"`
	NiddIdentity
	// Duration is when the configuration expires.
	Duration                DateTime  `json:"duration,omitzero"`
	ReliableDataService     *bool     `json:"reliableDataService,omitempty"`
	RdsPorts                []RdsPort `json:"rdsPorts,omitempty" check:"min=1"`
	PdnEstablishmentOption  string    `json:"pdnEstablishmentOption,omitempty" check:"max=64"`
	NotificationDestination URI       `json:"notificationDestination" check:"required,max=2048"`
	RequestTestNotification bool      `json:"requestTestNotification,omitempty"`
	// MaximumPacketSize is in bits.
	MaximumPacketSize         int                        `json:"maximumPacketSize,omitempty" check:"min=1"`
	NiddDownlinkDataTransfers []NiddDownlinkDataTransfer `json:"niddDownlinkDataTransfers,omitempty" check:"min=1"`
	Status                    string                     `json:"status,omitempty"`
}

// NiddConfigurationPatch is a merge patch of a NiddConfiguration.
type NiddConfigurationPatch struct {
	Duration                Nullable[DateTime] `json:"duration,omitzero"`
	ReliableDataService     Nullable[bool]     `json:"reliableDataService,omitzero"`
	RdsPorts                []RdsPort          `json:"rdsPorts,omitempty" check:"min=1"`
	PdnEstablishmentOption  Nullable[string]   `json:"pdnEstablishmentOption,omitzero" check:"max=64"`
	NotificationDestination URI                `json:"notificationDestination,omitempty" check:"max=2048"`
}

// RdsPort is a pair of ports of the reliable data service.
type RdsPort struct {
	PortUE   int `json:"portUE" check:"required,min=0,max=65535"`
	PortSCEF int `json:"portSCEF" check:"required,min=0,max=65535"`
}

// NiddDeliveryOptions say how a downlink packet is to be sent.
type NiddDeliveryOptions struct {
	ReliableDataService bool     `json:"reliableDataService,omitempty"`
	RdsPort             *RdsPort `json:"rdsPort,omitempty"`
	// MaximumLatency is in seconds; 0 forbids buffering.
	MaximumLatency         *int   `json:"maximumLatency,omitempty" check:"min=0"`
	Priority               *int   `json:"priority,omitempty"`
	PdnEstablishmentOption string `json:"pdnEstablishmentOption,omitempty" check:"max=64"`
}

// NiddDownlinkDataTransfer is one downlink packet.
type NiddDownlinkDataTransfer struct {
	Self string `json:"self,omitempty"`
	NiddIdentity
	Data []byte `json:"data" check:"required"`
	NiddDeliveryOptions
	DeliveryStatus              string   `json:"deliveryStatus,omitempty"`
	RequestedRetransmissionTime DateTime `json:"requestedRetransmissionTime,omitzero"`
}

// NiddDownlinkDataTransferPatch changes a packet that is buffered.
type NiddDownlinkDataTransferPatch struct {
	Data *[]byte `json:"data,omitempty"`
	NiddDeliveryOptions
}

// NiddDownlinkDataDeliveryFailure is the application/json body of a 500.
type NiddDownlinkDataDeliveryFailure struct {
	ProblemDetail               sbi.Problem `json:"problemDetail" check:"required"`
	RequestedRetransmissionTime DateTime    `json:"requestedRetransmissionTime,omitzero"`
}

// NiddUplinkDataNotification is one uplink packet.
type NiddUplinkDataNotification struct {
	NiddConfiguration string `json:"niddConfiguration" check:"required"`
	NiddIdentity
	Data []byte `json:"data" check:"required"`
}

// NiddDeliveryResult is how a buffered packet ended, for one device.
type NiddDeliveryResult struct {
	DeliveryStatus              string   `json:"deliveryStatus" check:"required"`
	RequestedRetransmissionTime DateTime `json:"requestedRetransmissionTime,omitzero"`
}

// NiddDownlinkDataDeliveryStatusNotification reports on a buffered packet.
type NiddDownlinkDataDeliveryStatusNotification struct {
	NiddDownlinkDataTransfer string `json:"niddDownlinkDataTransfer" check:"required"`
	NiddDeliveryResult
}

// GmdNiddDownlinkDataDeliveryNotification reports on a packet for a group.
type GmdNiddDownlinkDataDeliveryNotification struct {
	NiddDownlinkDataTransfer string      `json:"niddDownlinkDataTransfer" check:"required"`
	GmdResults               []GmdResult `json:"gmdResults" check:"required,min=1"`
}

// GmdResult is one device's part in that.
type GmdResult struct {
	NiddIdentity
	NiddDeliveryResult
}

// NiddConfigurationStatusNotification reports a change that the NEF has made.
type NiddConfigurationStatusNotification struct {
	NiddConfiguration string `json:"niddConfiguration" check:"required"`
	NiddIdentity
	Status string `json:"status" check:"required"`
}

// TestNotification shows that a notification destination works (TS 29.122 5.2.5.3).
type TestNotification struct {
	Subscription string `json:"subscription" check:"required"`
}

// MsisdnLessMoSmsNotification is an SMS from a device that has no number.
type MsisdnLessMoSmsNotification struct {
	SupportedFeatures SupportedFeatures `json:"supportedFeatures" check:"required"`
	// Sms is the TPDU.
	Sms             []byte `json:"sms" check:"required"`
	ExternalID      string `json:"externalId" check:"required"`
	ApplicationPort int    `json:"applicationPort" check:"required,min=0,max=65535"`
}
