package sms

// alphabet is how user data is coded.
type alphabet uint8

// The alphabets of TS 23.038.
const (
	alphabetGSM7 alphabet = iota
	alphabetEightBit
	alphabetUCS2
)

func (a alphabet) String() string {
	switch a {
	case alphabetGSM7:
		return "GSM 7-bit"
	case alphabetUCS2:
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

// alphabet returns alphabetEightBit for compressed data, which this package does not
// expand, and alphabetGSM7 for a reserved coding, as the specification asks.
func (c Coding) alphabet() alphabet {
	general := c < 0x80
	switch {
	case c.compressed(), general && c&0x0c == 0x04, c >= 0xf0 && c&0x04 != 0:
		return alphabetEightBit
	case general && c&0x0c == 0x08, c>>4 == 0x0e:
		return alphabetUCS2
	}
	return alphabetGSM7
}

// Alphabet returns the coding that has c's alphabet and says nothing else:
// CodingGSM7, CodingEightBit or CodingUCS2.
func (c Coding) Alphabet() Coding {
	return [...]Coding{alphabetGSM7: CodingGSM7, alphabetEightBit: CodingEightBit, alphabetUCS2: CodingUCS2}[c.alphabet()]
}

// class returns the message class, if there is one. Class 0 is shown at once.
func (c Coding) class() (class int, ok bool) {
	if c >= 0xf0 || c < 0x80 && c&0x10 != 0 {
		return int(c & 3), true
	}
	return 0, false
}

func (c Coding) compressed() bool { return c < 0x80 && c&0x20 != 0 }
