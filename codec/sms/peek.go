// Package sms reads and writes the three layers of a short message: CP and RP
// (TS 24.011), and the TPDUs (TS 23.040) with their alphabets (TS 23.038).
//
// Decoded values may share memory with the input. Octets after the last known
// element of a message are ignored, as the specifications ask of a receiver.
package sms

// Error says why a CP or RP message cannot be read.
type Error struct {
	// InRP is set where the fault is in the RP message, and not in CP.
	InRP bool
	// Cause is what TS 24.011 clause 9 answers with, in CP-ERROR or RP-ERROR.
	Cause  uint8
	reason string
}

func (e *Error) Error() string { return e.reason }

// The errors are made once, so that Peek does not allocate on bad input either.
var (
	errEmpty     = &Error{false, 96, "the SMS payload is empty"}
	errNoLayer   = &Error{false, 97, "the SMS payload is neither a CP nor an RP message"}
	errNotCP     = &Error{false, 97, "the protocol discriminator is not that of CP (9)"}
	errCPShort   = &Error{false, 96, "the CP message ends before its mandatory elements do"}
	errCPType    = &Error{false, 97, "the CP message type is not CP-DATA, CP-ACK or CP-ERROR"}
	errCPLength  = &Error{false, 96, "the length of CP-User-Data is over 248, or past the end of the message"}
	errRPShort   = &Error{true, 96, "the RP message ends before its mandatory elements do"}
	errRPType    = &Error{true, 97, "the RP message type is reserved"}
	errRPAddress = &Error{true, 96, "the length of an RP address is over 11, or past the end of the message"}
	errRPCause   = &Error{true, 96, "the length of RP-Cause is 0, or past the end of the message"}
	errRPLength  = &Error{true, 96, "the length of RP-User-Data is 0, over 232, or past the end of the message"}
)

// Summary is what routing and the relay layer need to know of a message.
type Summary struct {
	// CP is 0 for a bare RP message. TI and TIFlag are as in type CP.
	CP     CPType
	TI     uint8
	TIFlag bool
	// RP is 0 for CP-ACK and CP-ERROR. The fields below it are as in type RP.
	RP        RPType
	Direction Direction
	Reference uint8
	// Cause is that of a CP-ERROR or an RP-ERROR.
	Cause uint8
	// RPDU is the whole RP message, and TPDU what it carries. Both share memory
	// with the input.
	RPDU, TPDU []byte
}

// Completes reports whether the message ends a transfer or a step of one,
// rather than starting new work.
func (s Summary) Completes() bool {
	return s.CP == CPAck || s.CP == CPError || s.RP == RPAck || s.RP == RPError
}

// IsCP reports whether pdu starts as a CP message does. No RP message does.
func IsCP(pdu []byte) bool { return len(pdu) > 0 && pdu[0]&0x0f == discriminatorSMS }

// Peek reads a CP or an RP message, told apart by the first octet, and checks
// every length down to that of the TPDU. It does not allocate. An error is an
// *Error, and comes with the fields that were read before the fault.
func Peek(pdu []byte) (s Summary, err error) {
	err = s.read(pdu) // it is inlined, and so the Summary is not copied
	return s, err
}

func (s *Summary) read(pdu []byte) error {
	switch {
	case len(pdu) == 0:
		return errEmpty
	case IsCP(pdu):
		var cp CP
		err := cp.read(pdu)
		s.CP, s.TI, s.TIFlag, s.Cause = cp.Type, cp.TI, cp.TIFlag, uint8(cp.Cause)
		if err != nil || cp.Type != CPData {
			return err
		}
		pdu = cp.RPDU
	case pdu[0] > mtiSMMA:
		return errNoLayer
	}
	var rp rpFrame
	err := rp.read(pdu)
	s.RP, s.Direction, s.Reference, s.Cause = rp.kind, rp.direction, rp.reference, uint8(rp.cause)
	s.RPDU, s.TPDU = pdu, rp.tpdu
	return err
}

// cutLV splits off an element of at most limit octets that starts with its length.
func cutLV(b []byte, limit int) (value, rest []byte, ok bool) {
	if len(b) == 0 || int(b[0]) > limit || int(b[0]) >= len(b) {
		return nil, nil, false
	}
	end := 1 + int(b[0])
	return b[1:end:end], b[end:], true
}

func appendLV(b, value []byte) []byte { return append(append(b, byte(len(value))), value...) }

// bit returns mask if set, and else 0.
func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
