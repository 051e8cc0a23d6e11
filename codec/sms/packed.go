package sms

import "errors"

// Packed is user data as a TPDU carries it. Unlike UserData it keeps every bit:
// a header that is malformed, fill bits and spare bits. A service centre relays it.
type Packed struct {
	Coding Coding
	// HasHeader is TP-UDHI.
	HasHeader bool
	// Octets are TP-UDL and then TP-UD.
	Octets []byte
}

// Pack fails if u does not fit one SMS-SUBMIT or SMS-DELIVER.
func (u UserData) Pack() (Packed, error) {
	w := writer{b: make([]byte, 0, 1+min(headerSize(u.Header)+len(u.Data), maxUserData))}
	w.userData(u, maxUserData)
	octets, err := w.result()
	return Packed{u.Coding, len(u.Header) > 0, octets}, err
}

// Unpack reads the header and the data.
func (p Packed) Unpack() (UserData, error) {
	r := reader{rest: p.Octets}
	u := r.userData(bit(p.HasHeader, flagUserDataHeader), p.Coding, maxUserData)
	return u, r.err
}

// ErrValidity says that an enhanced TP-VP has a reserved value, which a service
// centre refuses with FailureValidity (TS 23.040 9.2.3.12.3).
var ErrValidity = errors.New("the enhanced TP-VP has a reserved form or value, or no room for its value")

// DecodePackedSubmit reads an SMS-SUBMIT, and leaves its user data packed: the
// Submit has none.
func DecodePackedSubmit(pdu []byte) (Submit, Packed, error) {
	if len(pdu) == 0 || pdu[0]&3 != mtiSubmit {
		return Submit{}, Packed{}, errors.New("the TPDU is no SMS-SUBMIT")
	}
	r := reader{rest: pdu[1:]}
	t, coding := r.submitFields(pdu[0])
	if end := len(pdu) - len(r.rest); r.err == nil && t.Validity.Format == ValidityEnhanced {
		indicator := pdu[end-timestampSize]
		if indicator&enhancedReserved != 0 || indicator&7 == enhancedSeconds && t.Validity.Period == 0 {
			return t, Packed{}, ErrValidity
		}
	}
	p := r.packed(pdu[0], coding, maxUserData)
	return t, p, r.err
}

// EncodePacked is Encode with p in place of t.UserData.
func (t *Deliver) EncodePacked(p Packed) ([]byte, error) {
	w := t.fields(bit(p.HasHeader, flagUserDataHeader), p.Coding)
	w.octets(p.Octets...)
	return w.result()
}

// packed reads TP-UDL and TP-UD, and checks their lengths. first is the TPDU's first octet.
func (r *reader) packed(first byte, coding Coding, limit int) Packed {
	start := r.rest
	length, septets := int(r.octet("TP-UDL")), coding.Alphabet() == CodingGSM7
	size := length
	if septets {
		size = octetsOver(length)
	}
	if size > limit {
		r.failf("TP-UDL gives %d octets of user data; the most is %d", size, limit)
	}
	data, hasHeader := r.take(size, "TP-UD"), first&flagUserDataHeader != 0
	if hasHeader && size > 0 {
		if header := 1 + int(data[0]); header > size || septets && septetsOver(header) > length {
			r.failf("the user data header is longer than the user data")
		}
	}
	if r.err != nil {
		return Packed{Coding: coding}
	}
	return Packed{coding, hasHeader, start[: 1+size : 1+size]}
}
