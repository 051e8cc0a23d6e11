package sms

import (
	"bytes"
	"reflect"
	"testing"

	"pgregory.net/rapid"
)

func TestWhatIsEncodedDecodesToTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		cp, rp, tpdu := messageOf(t)
		gotCP := must(DecodeCP(must(cp.Encode())))
		gotRP := must(DecodeRP(gotCP.RPDU))
		for _, pair := range [][2]any{
			{gotCP, cp}, {gotRP, rp}, {must(gotRP.DecodeTPDU()), tpdu}, {must(DecodeTPDU(rp.TPDU, rp.Direction)), tpdu},
		} {
			if !reflect.DeepEqual(pair[0], pair[1]) {
				t.Fatalf("got  %+v\nwant %+v", pair[0], pair[1])
			}
		}
	})
}

func TestPeekAgreesWithTheDecoders(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		cp, rp, _ := messageOf(t)
		want := Summary{RP: rp.Type, Direction: rp.Direction, Reference: rp.Reference, Cause: uint8(rp.Cause), RPDU: cp.RPDU, TPDU: rp.TPDU}
		if got := must(Peek(cp.RPDU)); !reflect.DeepEqual(got, want) {
			t.Fatalf("bare RP: got %+v, want %+v", got, want)
		}
		want.CP, want.TI, want.TIFlag = CPData, cp.TI, cp.TIFlag
		if got := must(Peek(must(cp.Encode()))); !reflect.DeepEqual(got, want) {
			t.Fatalf("in CP: got %+v, want %+v", got, want)
		}
	})
}

func TestEveryTruncationIsRefused(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		cp, rp, tpdu := messageOf(t)
		pdu := must(cp.Encode())
		for n := range len(pdu) {
			if _, err := Peek(pdu[:n]); err == nil {
				t.Fatalf("%x passed, cut to %d octets", pdu, n)
			}
		}
		switch tpdu.(type) {
		case *Submit, *Deliver, *Command: // a report may end before its optional part
			for rp.TPDU = rp.TPDU[:len(rp.TPDU)-1]; len(rp.TPDU) > 0; rp.TPDU = rp.TPDU[:len(rp.TPDU)-1] {
				if _, err := rp.DecodeTPDU(); err == nil {
					t.Fatalf("the cut TPDU %x passed", rp.TPDU)
				}
			}
		}
	})
}

// FuzzMessage checks that no input breaks a decoder or the description, and
// that whatever decodes survives being written and read again.
func FuzzMessage(f *testing.F) {
	for seed := range 40 {
		cp := rapid.Custom(func(t *rapid.T) CP { cp, _, _ := messageOf(t); return cp }).Example(seed)
		f.Add(must(cp.Encode()))
		f.Add(cp.RPDU)
	}
	f.Fuzz(func(t *testing.T, pdu []byte) {
		checkPrintable(t, Describe(pdu, DescribeOptions{ShowText: true}))
		s, err := Peek(pdu)
		if err != nil {
			return
		}
		if s.CP != 0 {
			cp := must(DecodeCP(pdu))
			if again := must(DecodeCP(must(cp.Encode()))); !reflect.DeepEqual(again, cp) {
				t.Fatalf("CP %+v came back as %+v", cp, again)
			}
		}
		if s.RP != 0 {
			rp := must(DecodeRP(s.RPDU))
			if again := must(DecodeRP(must(rp.Encode()))); !reflect.DeepEqual(again, rp) || !bytes.Equal(rp.TPDU, s.TPDU) {
				t.Fatalf("RP %+v came back as %+v", rp, again)
			}
		}
	})
}

func FuzzTPDU(f *testing.F) {
	for seed := range 80 {
		rp := rapid.Custom(func(t *rapid.T) RP { _, rp, _ := messageOf(t); return rp }).Example(seed)
		f.Add(rp.TPDU, rp.Direction == ToPhone, rp.Type == RPError)
	}
	f.Fuzz(func(t *testing.T, pdu []byte, toPhone, negative bool) {
		direction := Direction(bit(toPhone, 1))
		checkPrintable(t, DescribeTPDU(pdu, direction, DescribeOptions{ShowText: true}))
		tpdu, err := decodeTPDU(pdu, direction, negative)
		if err != nil {
			return
		}
		if again := must(decodeTPDU(must(tpdu.Encode()), direction, negative)); !reflect.DeepEqual(again, tpdu) {
			t.Fatalf("%+v came back as %+v", tpdu, again)
		}
	})
}

func checkPrintable(t *testing.T, d Description) {
	if len(d.Layers) == 0 && d.Error == "" {
		t.Fatal("the description is empty")
	}
	for _, layer := range d.Layers {
		for _, f := range layer.Fields {
			if bytes.ContainsFunc([]byte(f.Value), func(r rune) bool { return r < ' ' || r >= 0x7f && r < 0xa0 }) {
				t.Fatalf("%s has a control character: %q", f.Name, f.Value)
			}
		}
	}
}
