package model

// CreateRoutingData tells an SMS Router or an IP-SM-GW where a subscriber is
// (TS 29.577 6.1.6.2.2).
type CreateRoutingData struct {
	SmsfID            NfInstanceID      `json:"smsfId" check:"required"`
	Smsf3Gpp          *SmsfRegistration `json:"smsf3Gpp,omitempty"`
	SmsfNon3Gpp       *SmsfRegistration `json:"smsfNon3Gpp,omitempty"`
	Supi              Supi              `json:"supi,omitempty"`
	IPSmGwGuidanceInd bool              `json:"ipSmGwGuidanceInd,omitempty"`
	SupportedFeatures SupportedFeatures `json:"supportedFeatures,omitempty"`
}

// SmsfRegistration is what the UDM knows of the SMSF of one access type
// (TS 29.503 6.2.6.2.6).
type SmsfRegistration struct {
	SmsfInstanceID             NfInstanceID      `json:"smsfInstanceId" check:"required"`
	SmsfSetID                  string            `json:"smsfSetId,omitempty"`
	SupportedFeatures          SupportedFeatures `json:"supportedFeatures,omitempty" check:"lenient"`
	PlmnID                     PlmnID            `json:"plmnId" check:"required"`
	SmsfMAPAddress             string            `json:"smsfMAPAddress,omitempty" check:"lenient" pattern:"^[0-9]{1,15}$"`
	SmsfDiameterAddress        *diameterAddress  `json:"smsfDiameterAddress,omitempty" check:"lenient"`
	RegistrationTime           DateTime          `json:"registrationTime,omitzero" check:"lenient"`
	ContextInfo                *contextInfo      `json:"contextInfo,omitempty" check:"lenient"`
	DataRestorationCallbackURI string            `json:"dataRestorationCallbackUri,omitempty" check:"lenient"`
	ResetIDs                   []string          `json:"resetIds,omitempty" check:"min=1,lenient"`
	SmsfSbiSupInd              bool              `json:"smsfSbiSupInd,omitempty"`
	UdrRestartInd              bool              `json:"udrRestartInd,omitempty" check:"lenient"`
	LastSynchronizationTime    DateTime          `json:"lastSynchronizationTime,omitzero" check:"lenient"`
	UeMemoryAvailableInd       bool              `json:"ueMemoryAvailableInd,omitempty" check:"lenient"`
}

// diameterAddress is a NetworkNodeDiameterAddress of TS 29.503.
type diameterAddress struct {
	Name  Fqdn `json:"name" check:"required"`
	Realm Fqdn `json:"realm" check:"required"`
}

// contextInfo holds headers that the UDM kept of a request (TS 29.503).
type contextInfo struct {
	OrigHeaders    []string `json:"origHeaders,omitempty" check:"min=1"`
	RequestHeaders []string `json:"requestHeaders,omitempty" check:"min=1"`
}

// RouterRoutingData is the CreatedRoutingData of an SMS Router (TS 29.577 6.2.6.2.2).
type RouterRoutingData struct {
	Ipv4              Ipv4Addr          `json:"routerIpv4,omitempty"`
	Ipv6              Ipv6Addr          `json:"routerIpv6,omitempty"`
	Fqdn              Fqdn              `json:"routerFqdn,omitempty"`
	NfInstanceID      NfInstanceID      `json:"routerNfInstanceId,omitempty"`
	SupportedFeatures SupportedFeatures `json:"supportedFeatures,omitempty"`
}

// IPSmGwRoutingData is the CreatedRoutingData of an IP-SM-GW (TS 29.577
// 6.1.6.2.3). The mixed case of its names is that of the OpenAPI file.
type IPSmGwRoutingData struct {
	Ipv4              Ipv4Addr          `json:"ipsmgwIpv4,omitempty"`
	Ipv6              Ipv6Addr          `json:"ipsmgwIpv6,omitempty"`
	Fqdn              Fqdn              `json:"ipsmgwFqdn,omitempty"`
	NfInstanceID      NfInstanceID      `json:"ipSmGwNfInstanceId,omitempty"`
	CorrelationID     string            `json:"correlationId,omitempty"`
	Guidance          *IPSmGwGuidance   `json:"ipSmGwGuidance,omitempty"`
	SupportedFeatures SupportedFeatures `json:"supportedFeatures,omitempty"`
}

// IPSmGwGuidance tells an SMS-GMSC how many seconds to wait for a report.
type IPSmGwGuidance struct {
	MinDeliveryTime    int `json:"minDeliveryTime" check:"required,min=30,max=600"`
	RecommDeliveryTime int `json:"recommDeliveryTime" check:"required,min=30,max=600"`
}
