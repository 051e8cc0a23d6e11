package sms

import (
	"errors"
	"strings"
)

// NumberType is the type of number of an address (TS 23.040 9.1.2.5).
type NumberType uint8

// Some of the types of number.
const (
	NumberUnknown       NumberType = 0
	NumberInternational NumberType = 1
	NumberNational      NumberType = 2
	NumberAlphanumeric  NumberType = 5
)

const (
	// PlanE164 is the numbering plan of telephone numbers.
	PlanE164 = 1

	bcdDigits     = "0123456789*#abc"
	bcdFiller     = 0x0f
	maxSemiOctets = 20
)

// Address is a phone number, or in a TPDU also a name. Its zero value is the
// empty address.
type Address struct {
	Type NumberType
	Plan uint8
	// Value is up to 20 of "0123456789*#abc", with no "+". For
	// NumberAlphanumeric it is up to 11 septets of GSM 7-bit text.
	Value string
}

// ParseAddress reads "+" and digits as an international number, digits alone
// as a number of unknown type, and anything else as a name.
func ParseAddress(s string) (Address, error) {
	a := Address{Type: NumberAlphanumeric, Value: s}
	if digits, international := strings.CutPrefix(s, "+"); strings.Trim(digits, "0123456789*#") == "" {
		if a = (Address{Plan: PlanE164, Value: digits}); digits == "" {
			return Address{}, errors.New("the address is empty")
		}
		if international {
			a.Type = NumberInternational
		}
	}
	var w writer
	if w.address(a); w.err != nil {
		return Address{}, w.err
	}
	return a, nil
}

// String returns the value, after a "+" if the number is international.
func (a Address) String() string {
	if a.Type == NumberInternational {
		return "+" + a.Value
	}
	return a.Value
}

func addressOfType(octet byte) Address {
	return Address{Type: NumberType(octet >> 4 & 7), Plan: octet & 0x0f}
}

// decodeBCD skips a filler wherever it stands (TS 23.040 9.1.2.3).
func decodeBCD(b []byte, semiOctets int) string {
	digits := make([]byte, 0, maxSemiOctets)
	for i := range semiOctets {
		if d := b[i/2] >> (i % 2 * 4) & 0x0f; d != bcdFiller {
			digits = append(digits, bcdDigits[d])
		}
	}
	return string(digits)
}

func (w *writer) bcd(digits string) {
	if len(digits) > maxSemiOctets {
		w.failf("an address has at most %d digits, not %d", maxSemiOctets, len(digits))
	}
	for i := range len(digits) {
		d := strings.IndexByte(bcdDigits, digits[i])
		if d < 0 {
			w.failf("an address that is a number has only the characters %s", bcdDigits)
		}
		if i%2 == 0 {
			w.octets(bcdFiller<<4 | byte(d))
		} else {
			w.b[len(w.b)-1] &= byte(d)<<4 | 0x0f
		}
	}
}

func (w *writer) addressType(a Address) {
	if a.Type > 7 || a.Plan > 15 {
		w.failf("type of number %d with numbering plan %d does not fit its octet", a.Type, a.Plan)
	}
	w.octets(bit(a != Address{}, 0x80) | byte(a.Type)<<4 | a.Plan)
}

// rpAddress reads the value of an RP address, whose length counts octets.
func rpAddress(b []byte) Address {
	if len(b) == 0 {
		return Address{}
	}
	a := addressOfType(b[0])
	a.Value = decodeBCD(b[1:], 2*len(b[1:]))
	return a
}

func (w *writer) rpAddress(a Address) {
	if a == (Address{}) {
		w.octets(0)
		return
	}
	w.octets(byte(1 + (len(a.Value)+1)/2))
	w.addressType(a)
	w.bcd(a.Value)
}

// address reads a TPDU's address, whose length counts semi-octets.
func (r *reader) address(field string) Address {
	semiOctets := int(r.octet(field))
	if semiOctets > maxSemiOctets {
		r.failf("%s has %d digits; the most is %d", field, semiOctets, maxSemiOctets)
	}
	a := addressOfType(r.octet(field))
	value := r.take((semiOctets+1)/2, field)
	if a.Type == NumberAlphanumeric {
		a.Value = languages[0].decode(unpackSeptets(value, 0, semiOctets*4/7))
	} else {
		a.Value = decodeBCD(value, semiOctets)
	}
	return a
}

func (w *writer) address(a Address) {
	if a.Type != NumberAlphanumeric {
		w.octets(byte(len(a.Value)))
		w.addressType(a)
		w.bcd(a.Value)
		return
	}
	septets, ok := encodeGSM7(a.Value)
	semiOctets := (len(septets)*7 + 3) / 4
	if !ok || semiOctets > maxSemiOctets {
		w.failf("an address that is a name has at most 11 characters, of the GSM 7-bit alphabet")
	}
	w.octets(byte(semiOctets))
	w.addressType(a)
	w.b = packSeptets(w.b, 0, septets)
}
