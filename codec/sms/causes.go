package sms

import "cmp"

// CPCause is the cause of a CP-ERROR (TS 24.011 table 8.2).
type CPCause uint8

// The CP causes.
const (
	CPNetworkFailure        CPCause = 17
	CPCongestion            CPCause = 22
	CPInvalidTI             CPCause = 81
	CPSemanticallyIncorrect CPCause = 95
	CPInvalidMandatoryInfo  CPCause = 96
	CPUnknownType           CPCause = 97
	CPWrongState            CPCause = 98
	CPUnknownElement        CPCause = 99
	CPProtocolError         CPCause = 111
)

// RPCause is the cause of an RP-ERROR (TS 24.011 table 8.4).
type RPCause uint8

// The RP causes. RPMemoryFull comes only from a phone.
const (
	RPUnassignedNumber       RPCause = 1
	RPOperatorBarring        RPCause = 8
	RPCallBarred             RPCause = 10
	RPTransferRejected       RPCause = 21
	RPMemoryFull             RPCause = 22
	RPDestinationOutOfOrder  RPCause = 27
	RPUnidentifiedSubscriber RPCause = 28
	RPFacilityRejected       RPCause = 29
	RPUnknownSubscriber      RPCause = 30
	RPNetworkOutOfOrder      RPCause = 38
	RPTemporaryFailure       RPCause = 41
	RPCongestion             RPCause = 42
	RPResourcesUnavailable   RPCause = 47
	RPNotSubscribed          RPCause = 50
	RPNotImplemented         RPCause = 69
	RPInvalidReference       RPCause = 81
	RPSemanticallyIncorrect  RPCause = 95
	RPInvalidMandatoryInfo   RPCause = 96
	RPUnknownType            RPCause = 97
	RPWrongState             RPCause = 98
	RPUnknownElement         RPCause = 99
	RPProtocolError          RPCause = 111
	RPInterworking           RPCause = 127
)

const unknownCause = "unknown cause"

var rpCauseNames = map[RPCause]string{
	RPUnassignedNumber:       "unassigned number",
	RPOperatorBarring:        "operator determined barring",
	RPCallBarred:             "call barred",
	RPTransferRejected:       "short message transfer rejected",
	RPMemoryFull:             "memory capacity exceeded",
	RPDestinationOutOfOrder:  "destination out of order",
	RPUnidentifiedSubscriber: "unidentified subscriber",
	RPFacilityRejected:       "facility rejected",
	RPUnknownSubscriber:      "unknown subscriber",
	RPNetworkOutOfOrder:      "network out of order",
	RPTemporaryFailure:       "temporary failure",
	RPCongestion:             "congestion",
	RPResourcesUnavailable:   "resources unavailable",
	RPNotSubscribed:          "requested facility not subscribed",
	RPNotImplemented:         "requested facility not implemented",
	RPInvalidReference:       "invalid short message transfer reference value",
	RPSemanticallyIncorrect:  "semantically incorrect message",
	RPInvalidMandatoryInfo:   "invalid mandatory information",
	RPUnknownType:            "message type non-existent or not implemented",
	RPWrongState:             "message not compatible with the protocol state",
	RPUnknownElement:         "information element non-existent or not implemented",
	RPProtocolError:          "protocol error",
	RPInterworking:           "interworking",
}

// String returns the cause's name, from a fixed set.
func (c RPCause) String() string { return cmp.Or(rpCauseNames[c], unknownCause) }

// String returns the cause's name, from a fixed set.
func (c CPCause) String() string {
	switch {
	case c == CPNetworkFailure:
		return "network failure"
	case c == CPCongestion:
		return "congestion"
	case c == CPInvalidTI:
		return "invalid transaction identifier value"
	case c >= CPSemanticallyIncorrect && c <= CPProtocolError:
		return RPCause(c).String()
	}
	return unknownCause
}

// FailureCause is the TP-FCS of a negative report (TS 23.040 9.2.3.22).
type FailureCause uint8

// Some of the failure causes.
const (
	FailureUnsupportedCommand FailureCause = 0xa1
	FailureCentreBusy         FailureCause = 0xc0
	FailureInvalidAddress     FailureCause = 0xc3
	FailureDuplicate          FailureCause = 0xc5
	FailureMemoryFull         FailureCause = 0xd3
	FailureUnspecified        FailureCause = 0xff
)

var failureNames = map[FailureCause]string{
	0x80: "telematic interworking not supported",
	0x81: "short message type 0 not supported",
	0x82: "cannot replace short message",
	0x8f: "unspecified TP-PID error",
	0x90: "alphabet not supported",
	0x91: "message class not supported",
	0x9f: "unspecified TP-DCS error",
	0xa0: "command cannot be actioned",
	0xa1: "command unsupported",
	0xaf: "unspecified command error",
	0xb0: "TPDU not supported",
	0xc0: "service centre busy",
	0xc1: "no service centre subscription",
	0xc2: "service centre system failure",
	0xc3: "invalid SME address",
	0xc4: "destination SME barred",
	0xc5: "rejected as a duplicate",
	0xc6: "TP-VPF not supported",
	0xc7: "TP-VP not supported",
	0xd0: "SIM storage full",
	0xd1: "no SMS storage in the SIM",
	0xd2: "error in the phone",
	0xd3: "memory capacity exceeded",
	0xd4: "SIM application toolkit busy",
	0xd5: "SIM data download error",
	0xff: "unspecified error",
}

// String returns the cause's name, from a fixed set.
func (c FailureCause) String() string {
	if c >= 0xe0 && c < FailureUnspecified {
		return "specific to an application"
	}
	return cmp.Or(failureNames[c], unknownCause)
}

// Status is the TP-ST of a status report (TS 23.040 9.2.3.15).
type Status uint8

// Some of the statuses.
const (
	StatusReceived      Status = 0x00
	StatusNotObtainable Status = 0x43
	StatusExpired       Status = 0x46
)

var (
	temporaryStatuses = []string{"congestion", "SME busy", "no response from SME", "service rejected",
		"quality of service not available", "error in SME"}
	statusGroups = [...]struct {
		name  string
		names []string
	}{
		{"completed", []string{"received by the SME", "forwarded, with no confirmation", "replaced"}},
		{"still trying", temporaryStatuses},
		{"permanent error", []string{"remote procedure error", "incompatible destination", "connection rejected by SME",
			"not obtainable", "quality of service not available", "no interworking available", "validity period expired",
			"deleted by the sender", "deleted by the service centre's administration", "message does not exist"}},
		{"given up after a temporary error", temporaryStatuses},
	}
)

func (s Status) String() string {
	if s >= 0x80 {
		return "reserved"
	}
	group, i := statusGroups[s>>5], int(s&0x1f)
	if i >= len(group.names) {
		return group.name
	}
	return group.name + ": " + group.names[i]
}
