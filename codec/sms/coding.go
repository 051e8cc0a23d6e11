package sms

// Coding is a TP-Data-Coding-Scheme (TS 23.038 clause 4).
type Coding uint8

// The codings of each alphabet, with no message class.
const (
	CodingGSM7     Coding = 0x00
	CodingEightBit Coding = 0x04
	CodingUCS2     Coding = 0x08
)

var alphabetNames = map[Coding]string{CodingGSM7: "GSM 7-bit", CodingEightBit: "8-bit data", CodingUCS2: "UCS-2"}

// Alphabet returns the coding that has c's alphabet and says nothing else. That is
// CodingEightBit for compressed data, which this package does not expand, and
// CodingGSM7 for a reserved coding, as the specification asks.
func (c Coding) Alphabet() Coding {
	general := c < 0x80
	switch {
	case c.compressed(), general && c&0x0c == 0x04, c >= 0xf0 && c&0x04 != 0:
		return CodingEightBit
	case general && c&0x0c == 0x08, c>>4 == 0x0e:
		return CodingUCS2
	}
	return CodingGSM7
}

// class returns the message class, if there is one. Class 0 is shown at once.
func (c Coding) class() (class int, ok bool) {
	if c >= 0xf0 || c < 0x80 && c&0x10 != 0 {
		return int(c & 3), true
	}
	return 0, false
}

func (c Coding) compressed() bool { return c < 0x80 && c&0x20 != 0 }
