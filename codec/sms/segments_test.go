package sms

import (
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestTextIsSplitOnlyWhereItMust(t *testing.T) {
	for _, c := range []struct {
		character        string
		count            int
		reference        uint16
		segments, length int
	}{
		{"a", 0, 1, 1, 0}, {"a", 160, 1, 1, 160}, {"a", 161, 1, 2, 153}, {"a", 161, 256, 2, 152},
		{"a", 254 * 153, 1, 254, 153}, {"a", 255 * 153, 1, 255, 153},
		{"€", 80, 1, 1, 160}, {"€", 81, 1, 2, 152},
		{"я", 70, 1, 1, 140}, {"я", 71, 1, 2, 134}, {"я", 71, 256, 2, 132}, {"😀", 36, 1, 2, 132},
	} {
		parts, err := SplitText(strings.Repeat(c.character, c.count), c.reference)
		if err != nil || len(parts) != c.segments || len(parts[0].Data) != c.length {
			t.Errorf("%+v: got %d segments, %v", c, len(parts), err)
		}
	}
	if _, err := SplitText(strings.Repeat("a", 255*153+1), 1); err == nil {
		t.Error("a text of 256 segments passed")
	}
}

func TestSegmentsReassembleInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		runes := rapid.SampledFrom([][]rune{gsm7Runes, []rune("aя😀")}).Draw(t, "alphabet")
		text := rapid.StringOfN(rapid.RuneFrom(runes), rapid.IntRange(0, 500).Draw(t, "least"), 600, -1).Draw(t, "text")
		parts := must(SplitText(text, rapid.Uint16().Draw(t, "reference")))
		var separately string
		for _, part := range parts {
			separately += JoinText([]UserData{part})
		}
		var r Reassembler
		var whole []UserData
		for _, part := range rapid.Permutation(parts).Draw(t, "order") {
			if whole != nil {
				t.Fatal("the message was whole before its last segment")
			}
			whole = r.Add(Address{}, must(DecodeTPDU(must((&Deliver{UserData: part}).Encode()), ToPhone)).(*Deliver).UserData)
		}
		if JoinText(whole) != text || separately != text {
			t.Fatalf("got %q together and %q separately", JoinText(whole), separately)
		}
	})
}

func TestCharacterSplitByTheSenderIsMended(t *testing.T) {
	parts := []UserData{{Coding: CodingUCS2, Data: []byte{0xd8, 0x3d}}, {Coding: CodingUCS2, Data: []byte{0xde, 0x00}},
		{Data: []byte{escape}}, {Data: []byte{0x65}}}
	if got := JoinText(parts); got != "😀€" {
		t.Errorf("got %q", got)
	}
}

func TestEachSegmentOfDataKeepsItsPorts(t *testing.T) {
	parts := must(Split(UserData{CodingEightBit, []Element{PortsElement(2948, 9200)}, make([]byte, 300)}, 7))
	for i, part := range parts {
		s, _ := part.segment()
		if to, from, _ := part.Ports(); to != 2948 || from != 9200 || s != (segment{7, 3, uint8(i + 1)}) {
			t.Errorf("segment %d: %+v", i, part.Header)
		}
	}
}

func TestReassemblerKeepsSendersApartAndForgetsTheOldest(t *testing.T) {
	parts := must(SplitText(strings.Repeat("a", 200), 1))
	for senders := 15; senders <= 17; senders++ {
		var r Reassembler
		for i := range 2 * senders { // each twice, since a repeat takes no room
			if r.Add(Address{Value: strconv.Itoa(i / 2)}, parts[0]) != nil {
				t.Fatal("a first segment made a whole message")
			}
		}
		second, first := r.Add(Address{Value: "1"}, parts[1]), r.Add(Address{Value: "0"}, parts[1])
		if second == nil || (first == nil) != (senders > 16) {
			t.Errorf("of %d senders, the first got %d segments back and the second %d", senders, len(first), len(second))
		}
	}
}
