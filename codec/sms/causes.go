package sms

import "cmp"

// CPCause is the cause of a CP-ERROR (TS 24.011 table 8.2).
type CPCause uint8

// Some of the CP causes.
const (
	CPInvalidTI     CPCause = 81
	CPWrongState    CPCause = 98
	CPProtocolError CPCause = 111
)

// RPCause is the cause of an RP-ERROR (TS 24.011 table 8.4).
type RPCause uint8

// Some of the RP causes. RPMemoryFull comes only from a phone.
const (
	RPUnassignedNumber       RPCause = 1
	RPOperatorBarring        RPCause = 8
	RPTransferRejected       RPCause = 21
	RPMemoryFull             RPCause = 22
	RPDestinationOutOfOrder  RPCause = 27
	RPUnidentifiedSubscriber RPCause = 28
	RPUnknownSubscriber      RPCause = 30
	RPNetworkOutOfOrder      RPCause = 38
	RPTemporaryFailure       RPCause = 41
	RPCongestion             RPCause = 42
	RPNotSubscribed          RPCause = 50
	RPNotImplemented         RPCause = 69
	RPUnknownType            RPCause = 97
	RPUnknownElement         RPCause = 99
	RPProtocolError          RPCause = 111
)

const unknownCause = "unknown cause"

var cpCauseNames = map[CPCause]string{17: "network failure", 22: "congestion", 81: "invalid transaction identifier value"}

var rpCauseNames = map[RPCause]string{
	1:   "unassigned number",
	8:   "operator determined barring",
	10:  "call barred",
	21:  "short message transfer rejected",
	22:  "memory capacity exceeded",
	27:  "destination out of order",
	28:  "unidentified subscriber",
	29:  "facility rejected",
	30:  "unknown subscriber",
	38:  "network out of order",
	41:  "temporary failure",
	42:  "congestion",
	47:  "resources unavailable",
	50:  "requested facility not subscribed",
	69:  "requested facility not implemented",
	81:  "invalid short message transfer reference value",
	95:  "semantically incorrect message",
	96:  "invalid mandatory information",
	97:  "message type non-existent or not implemented",
	98:  "message not compatible with the protocol state",
	99:  "information element non-existent or not implemented",
	111: "protocol error",
	127: "interworking",
}

// String returns the cause's name, from a fixed set.
func (c RPCause) String() string { return cmp.Or(rpCauseNames[c], unknownCause) }

// String returns the cause's name, from a fixed set.
func (c CPCause) String() string {
	if c >= 95 && c <= CPProtocolError { // the protocol errors are those of RP
		return RPCause(c).String()
	}
	return cmp.Or(cpCauseNames[c], unknownCause)
}

// FailureCause is the TP-FCS of a negative report (TS 23.040 9.2.3.22).
type FailureCause uint8

// Some of the failure causes.
const (
	FailureBarred             FailureCause = 0xc4
	FailureCommand            FailureCause = 0xa0
	FailureCommandUnsupported FailureCause = 0xa1
	FailureDuplicate          FailureCause = 0xc5
	FailureValidity           FailureCause = 0xc7
	FailureSIMFull            FailureCause = 0xd0
	FailureMemoryFull         FailureCause = 0xd3
	FailureToolkitBusy        FailureCause = 0xd4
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
	StatusReceived       Status = 0x00
	StatusForwarded      Status = 0x01
	StatusReplaced       Status = 0x02
	StatusWaiting        Status = 0x22
	StatusRemoteError    Status = 0x40
	StatusRejected       Status = 0x42
	StatusNotObtainable  Status = 0x43
	StatusExpired        Status = 0x46
	StatusDeleted        Status = 0x47
	StatusNoSuchMessage  Status = 0x49
	StatusNoResponse     Status = 0x62
	StatusRecipientError Status = 0x65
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
