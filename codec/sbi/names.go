package sbi

// Header names, in the lower case that HTTP/2 requires (TS 29.500 5.2.2, 5.2.3).
const (
	HeaderAccessScope       = "3gpp-sbi-access-scope"
	HeaderAccessToken       = "3gpp-sbi-access-token"
	HeaderBinding           = "3gpp-sbi-binding"
	HeaderCallback          = "3gpp-sbi-callback"
	HeaderClientCredentials = "3gpp-sbi-client-credentials"
	HeaderCorrelationInfo   = "3gpp-sbi-correlation-info"
	HeaderLCI               = "3gpp-sbi-lci"
	HeaderMaxForwardHops    = "3gpp-sbi-max-forward-hops"
	HeaderMaxRspTime        = "3gpp-sbi-max-rsp-time"
	HeaderMessagePriority   = "3gpp-sbi-message-priority"
	HeaderNRFURI            = "3gpp-sbi-nrf-uri"
	HeaderOCI               = "3gpp-sbi-oci"
	HeaderProducerID        = "3gpp-sbi-producer-id"
	HeaderResponseInfo      = "3gpp-sbi-response-info"
	HeaderRetryInfo         = "3gpp-sbi-retry-info"
	HeaderRoutingBinding    = "3gpp-sbi-routing-binding"
	HeaderSelectionInfo     = "3gpp-sbi-selection-info"
	HeaderSenderTimestamp   = "3gpp-sbi-sender-timestamp"
	HeaderTargetAPIRoot     = "3gpp-sbi-target-apiroot"
	HeaderTargetNFGroupID   = "3gpp-sbi-target-nf-group-id"
	HeaderTargetNFID        = "3gpp-sbi-target-nf-id"

	// HeaderDiscoveryPrefix is followed by the name of an NRF query parameter.
	HeaderDiscoveryPrefix       = "3gpp-sbi-discovery-"
	HeaderDiscoveryInstanceID   = HeaderDiscoveryPrefix + "target-nf-instance-id"
	HeaderDiscoveryNFType       = HeaderDiscoveryPrefix + "target-nf-type"
	HeaderDiscoveryServiceNames = HeaderDiscoveryPrefix + "service-names"
	HeaderDiscoveryServiceSetID = HeaderDiscoveryPrefix + "target-nf-service-set-id"
	HeaderDiscoverySetID        = HeaderDiscoveryPrefix + "target-nf-set-id"

	HeaderAuthorization = "authorization"
	HeaderContentType   = "content-type"
	HeaderLocation      = "location"
	HeaderRetryAfter    = "retry-after"
	HeaderServer        = "server"
	HeaderTraceparent   = "traceparent"
	HeaderTracestate    = "tracestate"
	HeaderUserAgent     = "user-agent"
	HeaderVia           = "via"
)

// Media types of SBI bodies and of their binary parts.
const (
	MediaJSON        = "application/json"
	MediaJSONPatch   = "application/json-patch+json"
	MediaMergePatch  = "application/merge-patch+json"
	MediaProblem     = "application/problem+json"
	MediaMultipart   = "multipart/related"
	MediaSMS         = "application/vnd.3gpp.sms"
	MediaNAS         = "application/vnd.3gpp.5gnas"
	MediaOctetStream = "application/octet-stream"
)
