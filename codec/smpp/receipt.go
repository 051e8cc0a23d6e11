package smpp

import (
	"fmt"
	"time"
)

// State is a message_state (5.2.28).
type State uint8

// The states that a message in a centre can have.
const (
	StateEnroute       State = 1
	StateDelivered     State = 2
	StateExpired       State = 3
	StateDeleted       State = 4
	StateUndeliverable State = 5
)

// String returns the word that a receipt has for s (appendix B).
func (s State) String() string {
	words := [...]string{"UNKNOWN", "ENROUTE", "DELIVRD", "EXPIRED", "DELETED", "UNDELIV", "ACCEPTD", "UNKNOWN", "REJECTD"}
	if int(s) >= len(words) {
		s = 0
	}
	return words[s]
}

// Receipt tells an application what became of its message (2.11).
type Receipt struct {
	MessageID       string
	Submitted, Done time.Time
	State           State
	// ErrorCode is the network's cause of a failure, or 0.
	ErrorCode uint8
}

// Text returns the customary short_message of appendix B. Its times are UTC, and
// it quotes nothing of the message.
func (r Receipt) Text() []byte {
	const minutes = "0601021504"
	delivered := 0
	if r.State == StateDelivered {
		delivered = 1
	}
	return fmt.Appendf(nil, "id:%s sub:001 dlvrd:%03d submit date:%s done date:%s stat:%v err:%03d text:",
		r.MessageID, delivered, r.Submitted.UTC().Format(minutes), r.Done.UTC().Format(minutes), r.State, r.ErrorCode)
}

// TLVs returns the same facts as optional parameters, which are not for a 3.3 client.
func (r Receipt) TLVs() []TLV {
	const networkGSM = 3
	tlvs := []TLV{{TagReceiptedMessageID, append([]byte(r.MessageID), 0)}, {TagMessageState, []byte{byte(r.State)}}}
	if r.ErrorCode != 0 {
		tlvs = append(tlvs, TLV{TagNetworkErrorCode, []byte{networkGSM, 0, r.ErrorCode}})
	}
	return tlvs
}
