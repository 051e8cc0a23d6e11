package sms

import (
	"fmt"
	"slices"
	"strings"
)

const (
	maxSegments   = 255
	maxIncomplete = 16
)

// SplitText codes text in GSM 7-bit if that has every character, and else in
// UCS-2, and splits it where it does not fit one message. No character is
// split. A reference above 255 takes the 16-bit concatenation element.
func SplitText(text string, reference uint16) ([]UserData, error) {
	return Split(EncodeText(text), reference)
}

// EncodeText codes text of any length in GSM 7-bit if that has every character,
// and else in UCS-2.
func EncodeText(text string) UserData {
	if septets, ok := encodeGSM7(text); ok {
		return UserData{Coding: CodingGSM7, Data: septets}
	}
	return UserData{Coding: CodingUCS2, Data: encodeUCS2(text)}
}

// Split returns whole if it fits one message, and else up to 255 segments, each
// of which repeats its header.
func Split(whole UserData, reference uint16) ([]UserData, error) {
	a := whole.Coding.Alphabet()
	if len(whole.Data) <= room(a, whole.Header) {
		return []UserData{whole}, nil
	}
	headerWith := func(s segment) []Element { return append(slices.Clip(whole.Header), s.element()) }
	size := room(a, headerWith(segment{Reference: reference}))
	if size < 4 {
		return nil, fmt.Errorf("a header of %d octets leaves no room for data", headerSize(whole.Header))
	}
	var parts []UserData
	for rest := whole.Data; len(rest) > 0; {
		if len(parts) == maxSegments {
			return nil, fmt.Errorf("the message needs more than %d segments", maxSegments)
		}
		n := cutPoint(a, rest, size)
		parts, rest = append(parts, UserData{Coding: whole.Coding, Data: rest[:n:n]}), rest[n:]
	}
	for i := range parts {
		parts[i].Header = headerWith(segment{reference, uint8(len(parts)), uint8(i + 1)})
	}
	return parts, nil
}

// room counts the septets or octets of data that fit beside a header.
func room(a Coding, header []Element) int {
	free := maxUserData - headerSize(header)
	switch a {
	case CodingGSM7:
		return free * 8 / 7
	case CodingUCS2:
		return free &^ 1
	}
	return free
}

// cutPoint keeps an escape sequence or a surrogate pair in one segment.
func cutPoint(a Coding, data []byte, size int) int {
	switch {
	case len(data) <= size:
		return len(data)
	case a == CodingGSM7 && data[size-1] == escape:
		return size - 1
	case a == CodingUCS2 && data[size-2]&0xfc == 0xd8:
		return size - 2
	}
	return size
}

// JoinText returns the text of a message's segments, given in order. It mends a
// character that the sender split, and leaves out 8-bit data.
func JoinText(parts []UserData) string {
	var text strings.Builder
	for len(parts) > 0 {
		run := UserData{Coding: parts[0].Coding, Header: parts[0].Header}
		for ; len(parts) > 0 && parts[0].Coding.Alphabet() == run.Coding.Alphabet() && parts[0].language() == run.language(); parts = parts[1:] {
			run.Data = append(run.Data, parts[0].Data...)
		}
		s, _ := run.Text()
		text.WriteString(s)
	}
	return text.String()
}

// Reassembler collects the segments of concatenated messages, in any order. Its
// zero value is ready for use, by one goroutine at a time. It keeps 16 incomplete
// messages; the oldest gives way.
type Reassembler struct{ pending []*incomplete }

type incomplete struct {
	sender    Address
	reference uint16
	parts     []UserData
	missing   int
}

// Add takes one message's user data, which it keeps. It returns all the
// segments, in order, once it has them, and else nil. User data that is no
// segment is returned at once. A segment that repeats replaces the earlier.
func (r *Reassembler) Add(sender Address, part UserData) []UserData {
	s, ok := part.segment()
	if !ok {
		return []UserData{part}
	}
	i := slices.IndexFunc(r.pending, func(m *incomplete) bool {
		return m.sender == sender && m.reference == s.Reference && len(m.parts) == int(s.Total)
	})
	if i < 0 {
		i = len(r.pending)
		r.pending = append(r.pending, &incomplete{sender, s.Reference, make([]UserData, s.Total), int(s.Total)})
	}
	m := r.pending[i]
	if m.parts[s.Number-1].Header == nil {
		m.missing--
	}
	if m.parts[s.Number-1] = part; m.missing == 0 {
		r.pending = slices.Delete(r.pending, i, i+1)
		return m.parts
	}
	if len(r.pending) > maxIncomplete {
		r.pending = slices.Delete(r.pending, 0, 1)
	}
	return nil
}
