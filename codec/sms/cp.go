package sms

import "fmt"

const (
	discriminatorSMS = 9
	maxRPDU          = 248
)

// CPType is the type of a CP message (TS 24.011 8.1.3).
type CPType uint8

// The CP messages.
const (
	CPData  CPType = 0x01
	CPAck   CPType = 0x04
	CPError CPType = 0x10
)

func (t CPType) String() string {
	switch t {
	case CPData:
		return "CP-DATA"
	case CPAck:
		return "CP-ACK"
	case CPError:
		return "CP-ERROR"
	}
	return fmt.Sprintf("CP type 0x%02x", uint8(t))
}

// CP is a message between a phone and its SMSF (TS 24.011 7.2).
type CP struct {
	Type CPType
	// TI names the transaction, from 0 to 6. A receiver ignores a message with 7.
	TI uint8
	// TIFlag is false from the side that chose the TI, and true toward it.
	TIFlag bool
	// Cause is set in CP-ERROR, and RPDU in CP-DATA.
	Cause CPCause
	RPDU  []byte
}

// DecodeCP reads a CP message, without allocating. An error is an *Error, and
// comes with the fields that were read before the fault.
func DecodeCP(pdu []byte) (m CP, err error) {
	err = m.read(pdu)
	return m, err
}

func (m *CP) read(pdu []byte) error {
	if !IsCP(pdu) {
		return errNotCP
	}
	m.TI, m.TIFlag = pdu[0]>>4&7, pdu[0]&0x80 != 0
	if len(pdu) < 2 {
		return errCPShort
	}
	switch m.Type = CPType(pdu[1]); {
	case m.Type == CPAck:
	case m.Type != CPData && m.Type != CPError:
		return errCPType
	case len(pdu) < 3:
		return errCPShort
	case m.Type == CPError:
		m.Cause = CPCause(pdu[2] & 0x7f)
	default:
		var ok bool
		if m.RPDU, _, ok = cutLV(pdu[2:], maxRPDU); !ok {
			return errCPLength
		}
	}
	return nil
}

// Encode returns the message's octets. Only CP-DATA with an RPDU of more than
// 248 octets, a TI over 7 and an unknown type fail.
func (m CP) Encode() ([]byte, error) {
	if m.TI > 7 {
		return nil, fmt.Errorf("the TI is %d; it must be at most 7", m.TI)
	}
	b := append(make([]byte, 0, 3+len(m.RPDU)), bit(m.TIFlag, 0x80)|m.TI<<4|discriminatorSMS, byte(m.Type))
	switch m.Type {
	case CPAck:
		return b, nil
	case CPError:
		return append(b, byte(m.Cause)&0x7f), nil
	case CPData:
		if len(m.RPDU) > maxRPDU {
			return nil, errCPLength
		}
		return appendLV(b, m.RPDU), nil
	}
	return nil, errCPType
}
