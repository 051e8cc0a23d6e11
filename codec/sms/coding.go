package sms

// Alphabet is how user data is coded.
type Alphabet uint8

// The alphabets of TS 23.038.
const (
	GSM7 Alphabet = iota
	EightBit
	UCS2
)

func (a Alphabet) String() string {
	switch a {
	case GSM7:
		return "GSM 7-bit"
	case UCS2:
		return "UCS-2"
	}
	return "8-bit data"
}

// Coding is a TP-Data-Coding-Scheme (TS 23.038 clause 4).
type Coding uint8

// The codings of each alphabet, with no message class.
const (
	CodingGSM7     Coding = 0x00
	CodingEightBit Coding = 0x04
	CodingUCS2     Coding = 0x08
)

// Alphabet returns EightBit for compressed data, which this package does not
// expand, and GSM7 for a reserved coding, as the specification asks.
func (c Coding) Alphabet() Alphabet {
	general := c < 0x80
	switch {
	case c.compressed(), general && c&0x0c == 0x04, c >= 0xf0 && c&0x04 != 0:
		return EightBit
	case general && c&0x0c == 0x08, c>>4 == 0x0e:
		return UCS2
	}
	return GSM7
}

// Class returns the message class, if there is one. Class 0 is shown at once.
func (c Coding) Class() (class int, ok bool) {
	if c >= 0xf0 || c < 0x80 && c&0x10 != 0 {
		return int(c & 3), true
	}
	return 0, false
}

func (c Coding) compressed() bool { return c < 0x80 && c&0x20 != 0 }
