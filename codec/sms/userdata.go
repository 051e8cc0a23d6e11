package sms

import "encoding/binary"

// The most octets of TP-User-Data in each TPDU (TS 23.040 9.2.2).
const (
	maxUserData         = 140
	maxDeliverReportUD  = 159
	maxSubmitReportUD   = 152
	maxStatusReportUD   = 143
	maxCommandData      = 156
	flagUserDataHeader  = 0x40
	elementConcat8      = 0x00
	elementPorts8       = 0x04
	elementPorts16      = 0x05
	elementConcat16     = 0x08
	elementSingleShift  = 0x24
	elementLockingShift = 0x25
)

// UserData is the content of a TPDU (TS 23.040 9.2.3.24).
type UserData struct {
	Coding Coding
	Header []Element
	// Data follows the header. In the GSM 7-bit alphabet it is unpacked, one septet to an octet.
	Data []byte
}

// Element is one information element of a user data header.
type Element struct {
	ID   uint8
	Data []byte
}

// segment places user data in a concatenated message. Number counts from 1.
type segment struct {
	Reference     uint16
	Total, Number uint8
}

// Text returns the data as text, and false for 8-bit data. Use JoinText for a
// concatenated message, since a character may straddle two segments.
func (u UserData) Text() (string, bool) {
	switch u.Coding.Alphabet() {
	case CodingGSM7:
		return u.language().decode(u.Data), true
	case CodingUCS2:
		return decodeUCS2(u.Data), true
	}
	return "", false
}

// segment returns the concatenation element, of either reference size. The last
// one counts, and one whose number is out of range is ignored (9.2.3.24.1).
func (u UserData) segment() (s segment, ok bool) {
	for _, e := range u.Header {
		if found, valid := e.segment(); valid {
			s, ok = found, true
		}
	}
	return s, ok
}

// Segment returns the place of u in a concatenated message. number counts from 1.
func (u UserData) Segment() (reference uint16, total, number uint8, ok bool) {
	s, ok := u.segment()
	return s.Reference, s.Total, s.Number, ok
}

// language returns the tables that the header's shift elements choose. A reserved
// identifier is ignored (9.2.3.24.15).
func (u UserData) language() language {
	l := languages[0]
	for _, e := range u.Header {
		if named, ok := e.language(); ok && e.ID == elementLockingShift {
			l.locking = named.locking
		} else if ok {
			l.single = named.single
		}
	}
	return l
}

func (e Element) language() (l language, ok bool) {
	if (e.ID == elementSingleShift || e.ID == elementLockingShift) && len(e.Data) == 1 && int(e.Data[0]) < len(languages) {
		return languages[e.Data[0]], true
	}
	return l, false
}

// Ports returns the application ports, of either size.
func (u UserData) Ports() (destination, source uint16, ok bool) {
	for _, e := range u.Header {
		if to, from, valid := e.ports(); valid {
			destination, source, ok = to, from, true
		}
	}
	return destination, source, ok
}

func (e Element) segment() (s segment, ok bool) {
	switch {
	case e.ID == elementConcat8 && len(e.Data) == 3:
		s = segment{uint16(e.Data[0]), e.Data[1], e.Data[2]}
	case e.ID == elementConcat16 && len(e.Data) == 4:
		s = segment{binary.BigEndian.Uint16(e.Data), e.Data[2], e.Data[3]}
	}
	return s, s.Number >= 1 && s.Number <= s.Total
}

func (e Element) ports() (destination, source uint16, ok bool) {
	switch {
	case e.ID == elementPorts8 && len(e.Data) == 2:
		return uint16(e.Data[0]), uint16(e.Data[1]), true
	case e.ID == elementPorts16 && len(e.Data) == 4:
		return binary.BigEndian.Uint16(e.Data), binary.BigEndian.Uint16(e.Data[2:]), true
	}
	return 0, 0, false
}

// PortsElement returns the header element that addresses an application.
func PortsElement(destination, source uint16) Element {
	return Element{elementPorts16, binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, destination), source)}
}

func (s segment) element() Element {
	if s.Reference > 0xff {
		return Element{elementConcat16, append(binary.BigEndian.AppendUint16(nil, s.Reference), s.Total, s.Number)}
	}
	return Element{elementConcat8, []byte{byte(s.Reference), s.Total, s.Number}}
}

func (u UserData) headerFlag() byte { return bit(len(u.Header) > 0, flagUserDataHeader) }

// headerSize counts the header's octets, with the one that gives its length.
func headerSize(header []Element) int {
	if len(header) == 0 {
		return 0
	}
	size := 1
	for _, e := range header {
		size += 2 + len(e.Data)
	}
	return size
}

func septetsOver(octets int) int { return (octets*8 + 6) / 7 }
func octetsOver(septets int) int { return (septets*7 + 7) / 8 }

// userData reads TP-UDL and TP-UD. first is the TPDU's first octet.
func (r *reader) userData(first byte, coding Coding, limit int) UserData {
	u := UserData{Coding: coding}
	p := r.packed(first, coding, limit)
	if r.err != nil {
		return u
	}
	length, raw, skip := int(p.Octets[0]), p.Octets[1:], 0
	if p.HasHeader && len(raw) > 0 {
		skip = 1 + int(raw[0])
		u.Header = decodeHeader(raw[1:skip])
	}
	if coding.Alphabet() == CodingGSM7 {
		u.Data = unpackSeptets(raw, septetsOver(skip), length)
	} else {
		u.Data = nilIfEmpty(raw[skip:])
	}
	return u
}

// decodeHeader ignores a whole header whose last element does not end with it
// (TS 23.040 9.2.3.24).
func decodeHeader(b []byte) []Element {
	var header []Element
	for len(b) > 0 {
		data, rest, ok := cutLV(b[1:], len(b))
		if !ok {
			return nil
		}
		header, b = append(header, Element{b[0], nilIfEmpty(data)}), rest
	}
	return header
}

func (w *writer) userData(u UserData, limit int) {
	header, packed := headerSize(u.Header), u.Coding.Alphabet() == CodingGSM7
	length := header + len(u.Data)
	size := length
	if packed {
		length = septetsOver(header) + len(u.Data)
		size = octetsOver(length)
	}
	if size > limit {
		w.failf("the user data takes %d octets; the most is %d", size, limit)
		return
	}
	w.octets(byte(length))
	if header > 0 {
		w.octets(byte(header - 1))
	}
	for _, e := range u.Header {
		w.b = appendLV(append(w.b, e.ID), e.Data)
	}
	if !packed {
		w.octets(u.Data...)
		return
	}
	for _, septet := range u.Data {
		if septet > 0x7f {
			w.failf("GSM 7-bit user data holds 0x%02x, which is no septet", septet)
		}
	}
	w.b = packSeptets(w.b, septetsOver(header)*7-header*8, u.Data)
}
