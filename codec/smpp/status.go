package smpp

import "fmt"

// Status is a command_status.
type Status uint32

// Some of the statuses of 5.1.3.
const (
	StatusOK                     Status = 0x00
	StatusInvalidMessageLength   Status = 0x01
	StatusInvalidCommandLength   Status = 0x02
	StatusInvalidCommandID       Status = 0x03
	StatusInvalidBindStatus      Status = 0x04
	StatusAlreadyBound           Status = 0x05
	StatusInvalidPriority        Status = 0x06
	StatusSystemError            Status = 0x08
	StatusInvalidSource          Status = 0x0a
	StatusInvalidDestination     Status = 0x0b
	StatusInvalidMessageID       Status = 0x0c
	StatusBindFailed             Status = 0x0d
	StatusInvalidPassword        Status = 0x0e
	StatusInvalidSystemID        Status = 0x0f
	StatusCancelFailed           Status = 0x11
	StatusReplaceFailed          Status = 0x13
	StatusQueueFull              Status = 0x14
	StatusInvalidServiceType     Status = 0x15
	StatusInvalidESMClass        Status = 0x43
	StatusSubmitFailed           Status = 0x45
	StatusInvalidSourceTON       Status = 0x48
	StatusInvalidDestinationTON  Status = 0x50
	StatusInvalidSystemType      Status = 0x53
	StatusInvalidReplaceFlag     Status = 0x54
	StatusThrottled              Status = 0x58
	StatusInvalidSchedule        Status = 0x61
	StatusInvalidExpiry          Status = 0x62
	StatusInvalidDefaultMessage  Status = 0x63
	StatusReceiverTemporaryError Status = 0x64
	StatusReceiverPermanentError Status = 0x65
	StatusReceiverRejected       Status = 0x66
	StatusQueryFailed            Status = 0x67
	StatusInvalidTLVStream       Status = 0xc0
	StatusTLVNotAllowed          Status = 0xc1
	StatusInvalidParameterLength Status = 0xc2
	StatusInvalidTLVValue        Status = 0xc4
)

var statusNames = map[Status]string{
	StatusOK:                     "ESME_ROK",
	StatusInvalidMessageLength:   "ESME_RINVMSGLEN",
	StatusInvalidCommandLength:   "ESME_RINVCMDLEN",
	StatusInvalidCommandID:       "ESME_RINVCMDID",
	StatusInvalidBindStatus:      "ESME_RINVBNDSTS",
	StatusAlreadyBound:           "ESME_RALYBND",
	StatusInvalidPriority:        "ESME_RINVPRTFLG",
	StatusSystemError:            "ESME_RSYSERR",
	StatusInvalidSource:          "ESME_RINVSRCADR",
	StatusInvalidDestination:     "ESME_RINVDSTADR",
	StatusInvalidMessageID:       "ESME_RINVMSGID",
	StatusBindFailed:             "ESME_RBINDFAIL",
	StatusInvalidPassword:        "ESME_RINVPASWD",
	StatusInvalidSystemID:        "ESME_RINVSYSID",
	StatusCancelFailed:           "ESME_RCANCELFAIL",
	StatusReplaceFailed:          "ESME_RREPLACEFAIL",
	StatusQueueFull:              "ESME_RMSGQFUL",
	StatusInvalidServiceType:     "ESME_RINVSERTYP",
	StatusInvalidESMClass:        "ESME_RINVESMCLASS",
	StatusSubmitFailed:           "ESME_RSUBMITFAIL",
	StatusInvalidSourceTON:       "ESME_RINVSRCTON",
	StatusInvalidDestinationTON:  "ESME_RINVDSTTON",
	StatusInvalidSystemType:      "ESME_RINVSYSTYP",
	StatusInvalidReplaceFlag:     "ESME_RINVREPFLAG",
	StatusThrottled:              "ESME_RTHROTTLED",
	StatusInvalidSchedule:        "ESME_RINVSCHED",
	StatusInvalidExpiry:          "ESME_RINVEXPIRY",
	StatusInvalidDefaultMessage:  "ESME_RINVDFTMSGID",
	StatusReceiverTemporaryError: "ESME_RX_T_APPN",
	StatusReceiverPermanentError: "ESME_RX_P_APPN",
	StatusReceiverRejected:       "ESME_RX_R_APPN",
	StatusQueryFailed:            "ESME_RQUERYFAIL",
	StatusInvalidTLVStream:       "ESME_RINVOPTPARSTREAM",
	StatusTLVNotAllowed:          "ESME_ROPTPARNOTALLWD",
	StatusInvalidParameterLength: "ESME_RINVPARLEN",
	StatusInvalidTLVValue:        "ESME_RINVOPTPARAMVAL",
}

// String returns the specification's name, such as "ESME_RTHROTTLED".
func (s Status) String() string {
	if name, known := statusNames[s]; known {
		return name
	}
	return fmt.Sprintf("0x%08x", uint32(s))
}
