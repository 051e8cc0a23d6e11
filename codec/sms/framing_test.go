package sms

import (
	"errors"
	"strings"
	"testing"
	"time"
)

func TestMalformedFramingNamesItsLayerAndCause(t *testing.T) {
	for pdu, want := range map[string]*Error{
		"":                        errEmpty,
		"07 00":                   errNoLayer,
		"7b 22":                   errNoLayer,
		"09":                      errCPShort,
		"09 10":                   errCPShort,
		"09 02":                   errCPType,
		"09 01 03 0201":           errCPLength,
		"09 01 00":                errRPShort,
		"09 01 02 0701":           errRPType,
		"00 01 00":                errRPAddress,
		"00 01 00 0c":             errRPAddress,
		"00 01 00 029121":         errRPLength,
		"00 01 00 029121 00":      errRPLength,
		"00 01 00 029121 02 01":   errRPLength,
		"04 01":                   errRPCause,
		"04 01 00":                errRPCause,
		"02 01 41 03 0000":        errRPLength,
		"09 01 f9" + zeros(249):   errCPLength,
		"00010000e9" + zeros(233): errRPLength,
	} {
		if _, err := Peek(fromHex(t, pdu)); !errors.Is(err, want) {
			t.Errorf("%.30s: got %v, want %v", pdu, err, want)
		}
	}
}

func zeros(octets int) string { return strings.Repeat("00", octets) }

func TestFaultLeavesWhatIsNeededToAnswerIt(t *testing.T) {
	s, err := Peek(fromHex(t, "b9 01 04 00 2a 00 09"))
	if fault, _ := errors.AsType[*Error](err); fault == nil || !fault.InRP || fault.Cause != 96 || s.TI != 3 || !s.TIFlag || s.Reference != 42 {
		t.Errorf("got %+v, %v", s, err)
	}
}

func TestOnlyAcknowledgementsAndErrorsComplete(t *testing.T) {
	for pdu, want := range map[string]bool{
		"09 04": true, "89 10 6f": true, "89 01 02 0201": true, "04 01 01 16": true, "03 01": true,
		"09 04 ff": true, "02 01 7f 00": true, "89 01 02 f201": true, // spare bits and unknown elements are ignored
		"09 01 02 0601": false, "00 01 00 029121 01 01": false, "01 01 029121 029121 01 04": false, "00010000e8" + zeros(232): false,
	} {
		if s, err := Peek(fromHex(t, pdu)); err != nil || s.Completes() != want {
			t.Errorf("%.30s: got %v, %v", pdu, s.Completes(), err)
		}
	}
}

func TestPeekDoesNotAllocate(t *testing.T) {
	for _, pdu := range [][]byte{fromHex(t, "09 01 08 00 01 00 029121 01 01"), fromHex(t, "09 01 08 00"), nil} {
		if n := testing.AllocsPerRun(100, func() { _, _ = Peek(pdu) }); n != 0 {
			t.Errorf("%x: %v allocations", pdu, n)
		}
	}
}

func TestWhatDoesNotFitIsNotEncoded(t *testing.T) {
	for name, m := range map[string]interface{ Encode() ([]byte, error) }{
		"TI 8":                CP{Type: CPAck, TI: 8},
		"no CP type":          CP{},
		"long RPDU":           CP{Type: CPData, RPDU: make([]byte, 249)},
		"RP-DATA, no TPDU":    RP{Type: RPData},
		"RP-SMMA to a phone":  RP{Type: RPSMMA, Direction: ToPhone},
		"long TPDU":           RP{Type: RPAck, TPDU: make([]byte, 233)},
		"letters in a number": &Submit{Destination: Address{Value: "12x"}},
		"21 digits":           &Submit{Destination: Address{Value: strings.Repeat("1", 21)}},
		"long name":           &Deliver{Originator: Address{Type: NumberAlphanumeric, Value: "Twelve chars"}},
		"161 septets":         &Deliver{UserData: UserData{Data: make([]byte, 161)}},
		"141 octets":          &Deliver{UserData: UserData{Coding: CodingEightBit, Data: make([]byte, 141)}},
		"no septet":           &Deliver{UserData: UserData{Data: []byte{0x80}}},
		"year 2090":           &Deliver{Timestamp: time.Date(2090, 1, 1, 0, 0, 0, 0, time.UTC)},
		"64 weeks":            &Submit{Validity: Validity{Format: ValidityRelative, Period: 64 * week}},
		"reserved TP-FCS":     &DeliverReport{FailureCause: 1},
	} {
		if pdu, err := m.Encode(); err == nil {
			t.Errorf("%s: got %x", name, pdu)
		}
	}
}

func TestOddTPDUsAreReadAsTheSpecificationAsks(t *testing.T) {
	const stamp = " 62107021436500 "
	for _, c := range []struct {
		name      string
		direction Direction
		pdu, want string
	}{
		{"reserved type to a phone", ToPhone, "07 028121 0000" + stamp + "01 41", `"A"`},
		{"reserved type from a phone", FromPhone, "03 00", "TP-MTI 3 is reserved"},
		{"filler inside a number", ToPhone, "04 0481f132 0000" + stamp + "00", "123 (type unknown)"},
		{"date of zeros", ToPhone, "04 028121 0000 00000000000000 00", "no valid date"},
		{"header that does not add up", ToPhone, "44 028121 0008" + stamp + "06 03000501 0041", `"A"`},
		{"header past the data", ToPhone, "44 028121 0004" + stamp + "02 0500", "header is longer"},
		{"segment 3 of 2", ToPhone, "44 028121 0004" + stamp + "06 050003010203", "header element 0x00"},
		{"unknown extension code", FromPhone, "01 00 028121 0000 02 9b20", `"A"`},
		{"half a surrogate pair", FromPhone, "01 00 028121 0008 02 d83d", "\"\ufffd\""},
		{"terminal escape", FromPhone, "01 00 028121 0008 06 001b 000a 202e", `"\x1b\n\u202e"`},
		{"compressed", FromPhone, "01 00 028121 0020 02 abcd", "2 octets: abcd"},
		{"relative validity", FromPhone, "11 00 028121 0000 a7 00", "24h0m0s"},
		{"extended enhanced validity", FromPhone, "09 00 028121 0000 c2001e00000000 00", "30s"},
		{"reserved enhanced validity", FromPhone, "09 00 028121 0000 07000000000000 00", "reserved form"},
		{"report of a phase 2 phone", FromPhone, "00 d3", "memory capacity exceeded"},
		{"status report padded by a SIM", ToPhone, "06 01 028121" + stamp + stamp + "46 ffff", "validity period expired"},
	} {
		if got := DescribeTPDU(fromHex(t, c.pdu), c.direction, DescribeOptions{ShowText: true}).String(); !strings.Contains(got, c.want) {
			t.Errorf("%s: %s is missing from\n%s", c.name, c.want, got)
		}
	}
}

func TestDescriptionHidesContentUnlessAsked(t *testing.T) {
	for coding, secret := range map[Coding]string{CodingGSM7: "secret", CodingEightBit: "736563726574"} {
		u := UserData{coding, []Element{{0x0a, []byte("header")}}, []byte("secret")}
		pdu := must(RP{Type: RPData, TPDU: must((&Submit{UserData: u}).Encode())}.Encode())
		for _, content := range []string{secret, "686561646572"} {
			shown, hidden := Describe(pdu, DescribeOptions{ShowText: true}), Describe(pdu, DescribeOptions{})
			if !strings.Contains(shown.String(), content) || strings.Contains(hidden.String(), content) {
				t.Errorf("shown:\n%s\nhidden:\n%s", shown, hidden)
			}
		}
	}
}

func TestDescriptionKeepsTheLayersAboveAFault(t *testing.T) {
	d := Describe(fromHex(t, "09 01 09 00 01 00 029121 02 0100"), DescribeOptions{})
	if d.Title() != "CP-DATA / RP-DATA / malformed" || !strings.Contains(d.Error, "TP-DA") {
		t.Errorf("got %s: %s", d.Title(), d.Error)
	}
}

func TestAddressesAsPeopleWriteThem(t *testing.T) {
	for text, want := range map[string]Address{
		"+15550001": {NumberInternational, PlanE164, "15550001"}, "*100#": {NumberUnknown, PlanE164, "*100#"},
		"Bank 24": {NumberAlphanumeric, 0, "Bank 24"}, "": {}, "+": {}, "Банк": {}, "+123456789012345678901": {},
	} {
		if got, err := ParseAddress(text); got != want || (err == nil) != (want != Address{}) || err == nil && got.String() != text {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}
