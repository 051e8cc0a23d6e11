package model

// UeSmsContextData activates SMS for a subscriber (TS 29.540 6.1.6.2.2).
type UeSmsContextData struct {
	Supi                 Supi                `json:"supi" check:"required"`
	Pei                  Pei                 `json:"pei,omitempty" check:"lenient"`
	AmfID                NfInstanceID        `json:"amfId" check:"required"`
	Guamis               []Guami             `json:"guamis,omitempty" check:"min=1"`
	AccessType           AccessType          `json:"accessType" check:"required"`
	AdditionalAccessType AccessType          `json:"additionalAccessType,omitempty"`
	Gpsi                 Gpsi                `json:"gpsi,omitempty"`
	UeLocation           *userLocation       `json:"ueLocation,omitempty" check:"lenient"`
	UeTimeZone           string              `json:"ueTimeZone,omitempty" check:"lenient"`
	TraceData            Nullable[traceData] `json:"traceData,omitzero"`
	BackupAmfInfo        []BackupAmfInfo     `json:"backupAmfInfo,omitempty" check:"min=1"`
	UdmGroupID           string              `json:"udmGroupId,omitempty"`
	RoutingIndicator     string              `json:"routingIndicator,omitempty"`
	HNwPubKeyID          *int                `json:"hNwPubKeyId,omitempty"`
	RatType              string              `json:"ratType,omitempty" check:"lenient"`
	AdditionalRatType    string              `json:"additionalRatType,omitempty" check:"lenient"`
	SupportedFeatures    SupportedFeatures   `json:"supportedFeatures,omitempty"`
}

// traceData holds the parameters of a subscriber trace (TS 29.571).
type traceData struct {
	TraceRef                  string   `json:"traceRef" check:"required" pattern:"^[0-9]{5,6}-[A-Fa-f0-9]{6}$"`
	TraceDepth                string   `json:"traceDepth" check:"required"`
	NeTypeList                string   `json:"neTypeList" check:"required" pattern:"^[A-Fa-f0-9]+$"`
	EventList                 string   `json:"eventList" check:"required" pattern:"^[A-Fa-f0-9]+$"`
	CollectionEntityIpv4Addr  Ipv4Addr `json:"collectionEntityIpv4Addr,omitempty"`
	CollectionEntityIpv6Addr  Ipv6Addr `json:"collectionEntityIpv6Addr,omitempty"`
	TraceReportingConsumerURI string   `json:"traceReportingConsumerUri,omitempty"`
	InterfaceList             string   `json:"interfaceList,omitempty" pattern:"^[A-Fa-f0-9]+$"`
	JobType                   string   `json:"jobType,omitempty"`
}

// SmsRecordData carries a CP message from a phone (TS 29.540 6.1.6.2.3).
type SmsRecordData struct {
	SmsRecordID string          `json:"smsRecordId" check:"required"`
	SmsPayload  RefToBinaryData `json:"smsPayload" check:"required,sms"`
	AccessType  AccessType      `json:"accessType,omitempty" check:"lenient"`
	Gpsi        Gpsi            `json:"gpsi,omitempty" check:"lenient"`
	Pei         Pei             `json:"pei,omitempty" check:"lenient"`
	UeLocation  *userLocation   `json:"ueLocation,omitempty" check:"lenient"`
	UeTimeZone  string          `json:"ueTimeZone,omitempty" check:"lenient"`
}

// SmsRecordDeliveryData answers an SmsRecordData (TS 29.540 6.1.6.2.5).
type SmsRecordDeliveryData struct {
	SmsRecordID    string `json:"smsRecordId" check:"required"`
	DeliveryStatus string `json:"deliveryStatus" check:"required,enum=SMS_DELIVERY_PENDING|SMS_DELIVERY_COMPLETED|SMS_DELIVERY_FAILED|SMS_DELIVERY_SMSF_ACCEPTED"`
}

// The values of DeliveryStatus that the embedded SMSF gives.
const (
	SmsDeliveryAccepted = "SMS_DELIVERY_SMSF_ACCEPTED"
	SmsDeliveryFailed   = "SMS_DELIVERY_FAILED"
)

// SmsData carries a short message on the service centre's side (TS 29.577
// 6.1.6.2.4). SmsDeliveryData, which carries its report, has the same form.
type SmsData struct {
	SmsPayload RefToBinaryData `json:"smsPayload" check:"required,sms"`
}

// PatchResult lists the operations of a patch that were discarded (TS 29.571).
type PatchResult struct {
	Report []ReportItem `json:"report" check:"required,min=1"`
}

// ReportItem is one discarded operation.
type ReportItem struct {
	Path   string `json:"path" check:"required"`
	Reason string `json:"reason,omitempty"`
}
