package sms

import (
	"errors"
	"fmt"
)

const (
	mtiSMMA      = 6
	ieiUserData  = 0x41
	maxRPAddress = 11
	maxTPDU      = 232
)

// Direction says which way a message travels.
type Direction uint8

// The two directions. An RP-ACK for a mobile-originated message is ToPhone.
const (
	FromPhone Direction = iota
	ToPhone
)

func (d Direction) String() string {
	if d == ToPhone {
		return "network to phone"
	}
	return "phone to network"
}

// RPType is the type of an RP message, whichever its direction.
type RPType uint8

// The RP messages (TS 24.011 8.2.2). RP-SMMA says that memory is available.
const (
	RPData RPType = 1 + iota
	RPAck
	RPError
	RPSMMA
)

func (t RPType) String() string {
	if t < RPData || t > RPSMMA {
		return fmt.Sprintf("RP type %d", uint8(t))
	}
	return [...]string{"RP-DATA", "RP-ACK", "RP-ERROR", "RP-SMMA"}[t-RPData]
}

// RP is a message of the relay layer (TS 24.011 7.3).
type RP struct {
	Type      RPType
	Direction Direction
	// Reference is chosen for RP-DATA or RP-SMMA, and echoed in the answer.
	Reference uint8
	// In RP-DATA the service centre is the Destination from a phone, and the
	// Originator to one. The other address is normally empty.
	Originator, Destination Address
	// Cause and the optional Diagnostic are set in RP-ERROR.
	Cause      RPCause
	Diagnostic []byte
	// TPDU is mandatory in RP-DATA, and optional in RP-ACK and RP-ERROR.
	TPDU []byte
}

// rpFrame is an RP message whose addresses are not yet strings.
type rpFrame struct {
	kind                                      RPType
	direction                                 Direction
	reference                                 uint8
	cause                                     RPCause
	originator, destination, diagnostic, tpdu []byte
}

func (f *rpFrame) read(pdu []byte) error {
	if len(pdu) < 2 {
		return errRPShort
	}
	mti, rest := pdu[0]&7, pdu[2:]
	f.direction, f.reference = Direction(mti&1), pdu[1]
	if mti > mtiSMMA {
		return errRPType
	}
	var ok bool
	switch f.kind = RPData + RPType(mti>>1); f.kind {
	case RPSMMA:
		return nil
	case RPData:
		if f.originator, rest, ok = cutLV(rest, maxRPAddress); ok {
			f.destination, rest, ok = cutLV(rest, maxRPAddress)
		}
		if !ok {
			return errRPAddress
		}
		if f.tpdu, _, _ = cutLV(rest, maxTPDU); len(f.tpdu) == 0 {
			return errRPLength
		}
		return nil
	case RPError:
		var cause []byte
		if cause, rest, _ = cutLV(rest, maxRPDU); len(cause) == 0 {
			return errRPCause
		}
		f.cause, f.diagnostic = RPCause(cause[0]&0x7f), nilIfEmpty(cause[1:min(len(cause), 2)])
	}
	if len(rest) > 0 && rest[0] == ieiUserData {
		if f.tpdu, _, ok = cutLV(rest[1:], maxTPDU); !ok {
			return errRPLength
		}
		f.tpdu = nilIfEmpty(f.tpdu)
	}
	return nil
}

func nilIfEmpty(b []byte) []byte {
	if len(b) == 0 {
		return nil
	}
	return b
}

// DecodeRP reads an RP message. An error is an *Error, and comes with the
// fields that were read before the fault.
func DecodeRP(pdu []byte) (RP, error) {
	var f rpFrame
	err := f.read(pdu)
	return RP{
		Type: f.kind, Direction: f.direction, Reference: f.reference,
		Originator: rpAddress(f.originator), Destination: rpAddress(f.destination),
		Cause: f.cause, Diagnostic: f.diagnostic, TPDU: f.tpdu,
	}, err
}

// Encode returns the message's octets.
func (m RP) Encode() ([]byte, error) {
	switch {
	case m.Type < RPData || m.Type > RPSMMA || m.Direction > ToPhone || m.Type == RPSMMA && m.Direction == ToPhone:
		return nil, errRPType
	case len(m.TPDU) > maxTPDU || m.Type == RPData && len(m.TPDU) == 0:
		return nil, errRPLength
	case len(m.Diagnostic) > 1:
		return nil, errors.New("the diagnostic of RP-Cause is one octet at most")
	}
	w := writer{b: make([]byte, 0, 16+len(m.TPDU))}
	w.octets(byte(m.Type-RPData)<<1|byte(m.Direction), m.Reference)
	if m.Type == RPError {
		w.b = appendLV(w.b, append([]byte{byte(m.Cause) & 0x7f}, m.Diagnostic...))
	}
	if m.Type == RPData {
		w.rpAddress(m.Originator)
		w.rpAddress(m.Destination)
		w.b = appendLV(w.b, m.TPDU)
	} else if m.Type != RPSMMA && len(m.TPDU) > 0 {
		w.b = appendLV(append(w.b, ieiUserData), m.TPDU)
	}
	return w.result()
}

// Ack returns the RP-ACK that answers m. The report is an optional TPDU.
func (m RP) Ack(report []byte) RP {
	return RP{Type: RPAck, Direction: m.Direction ^ 1, Reference: m.Reference, TPDU: report}
}

// Reject returns the RP-ERROR that answers m. The report is an optional TPDU.
func (m RP) Reject(cause RPCause, report []byte) RP {
	return RP{Type: RPError, Direction: m.Direction ^ 1, Reference: m.Reference, Cause: cause, TPDU: report}
}
