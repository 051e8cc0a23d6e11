package sms

import "testing"

func TestNationalLanguageTablesAreApplied(t *testing.T) {
	single := func(id byte) Element { return Element{elementSingleShift, []byte{id}} }
	locking := func(id byte) Element { return Element{elementLockingShift, []byte{id}} }
	for _, c := range []struct {
		header        []Element
		septets, want string
	}{
		{[]Element{single(1)}, "\x1b\x49stanbul'a \x1b\x73u\x1b\x65", "İstanbul'a şu€"},
		{[]Element{locking(1)}, "\x40y\x07 \x1d\x0c\x1b\x28", "İyı şğ{"},
		{[]Element{single(2)}, "\x1b\x41vila, Jos\x05", "Ávila, José"},
		{[]Element{locking(2)}, "\x40", "¡"}, // Spanish has no locking table
		{[]Element{locking(3), single(3)}, "n\x7bo \x1b\x7f", "não â"},
		{[]Element{locking(6), single(6)}, "\x2f\x42\x4c\x5f\x27\x59 \x1b\x1d", "नमस्ते १"},
		{[]Element{locking(11)}, "\x27\x42\x51\x48\x5f\x00", "தமிழ் "},
		{[]Element{locking(13)}, "\x00\x25\x1a\x53", "اردو"},
		{[]Element{locking(14), single(200)}, "\x40\x1b\x49", "¡I"},
	} {
		if got, _ := (UserData{Header: c.header, Data: []byte(c.septets)}).Text(); got != c.want {
			t.Errorf("%v %q: got %q, want %q", c.header, c.septets, got, c.want)
		}
	}
	// Each segment has its own tables (TS 23.038 6.2.1.2.2).
	if got := JoinText([]UserData{{Header: []Element{locking(1)}, Data: []byte{0x40}}, {Data: []byte{0x40}}}); got != "İ¡" {
		t.Errorf("joined: got %q", got)
	}
}

func TestNoLockingTableHasACharacterTwice(t *testing.T) {
	for _, l := range languages {
		seen := map[rune]bool{}
		for code, r := range l.locking {
			if r != 0 && code != escape && seen[r] {
				t.Errorf("%s has %U twice", l.name, r)
			}
			seen[r] = code != escape
		}
	}
}
