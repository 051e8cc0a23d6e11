package smppserver

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/unicode"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// What an application may mean by data_coding 0. The default is GSM 7-bit, with one septet in each octet.
const (
	alphabetPacked = "gsm-packed"
	alphabetLatin1 = "latin1"
	alphabetUTF8   = "utf8"
)

// firstDCS is the data_coding from which on it is a TP-DCS. Below, it is SMPP's own (5.2.19).
const firstDCS = 0x10

// charsets are the values of data_coding that phones do not know.
var charsets = map[uint8]encoding.Encoding{
	0x01: charmap.ISO8859_1, // ASCII, which clients overstep
	0x03: charmap.ISO8859_1,
	0x05: japanese.ShiftJIS,
	0x06: charmap.ISO8859_5,
	0x07: charmap.ISO8859_8,
	0x0a: japanese.ISO2022JP,
	0x0d: japanese.EUCJP,
	0x0e: korean.EUCKR,
}

var (
	defaultCharsets = map[string]encoding.Encoding{alphabetLatin1: charmap.ISO8859_1, alphabetUTF8: unicode.UTF8}
	ucs2            = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
)

// withUCS2 returns the coding that says what a GSM 7-bit one does, for UCS-2 (TS 23.038 clause 4).
func withUCS2(c sms.Coding) sms.Coding {
	switch {
	case c >= 0xf0:
		return 0x18 | c&3
	case c >= 0xc0:
		return 0xe0 | c&0x0f
	}
	return c&^0x0c | sms.CodingUCS2
}

// content is the user data of a request, as its client coded it.
type content struct {
	coding sms.Coding
	// charset is set where data is text that has to be converted.
	charset encoding.Encoding
	header  []sms.Element
	data    []byte
	// verbatim is the header and the data, where they are as a phone takes them.
	verbatim []byte
	hasUDH   bool
	// class is 1 more than the message class that a TLV gives, and waiting a TLV's indication.
	class   uint8
	waiting []byte
	// segment is where it stands in a long message. sar says that TLVs told so.
	segment segment
	sar     bool
}

type segment struct {
	reference     uint16
	total, number uint8
}

// readContent takes the user data of a submit_sm, data_sm or replace_sm.
func (c *session) readContent(p smpp.PDU, octets []byte, dataCoding uint8, hasUDH bool) (*content, error) {
	if payload, ok := p.TLV(smpp.TagMessagePayload); ok && len(payload) > 0 {
		if len(octets) > 0 {
			return nil, refusef(smpp.StatusTLVNotAllowed, "message_payload cannot go with short_message")
		}
		octets = payload
	}
	k := &content{data: octets, hasUDH: hasUDH, charset: charsets[dataCoding]}
	switch {
	case k.charset != nil:
	case dataCoding == 0x02:
		k.coding = sms.CodingEightBit
	case dataCoding < firstDCS && dataCoding != 0 && dataCoding != 0x04 && dataCoding != 0x08, dataCoding >= 0x80 && dataCoding < 0xc0:
		return nil, refusef(smpp.StatusSubmitFailed, "data_coding 0x%02x is reserved, or has no form that a phone knows", dataCoding)
	default:
		k.coding = sms.Coding(dataCoding)
	}
	if hasUDH {
		if len(octets) == 0 || 1+int(octets[0]) > min(len(octets), 140) {
			return nil, refusef(smpp.StatusInvalidESMClass, "esm_class announces a user data header, which is not there")
		}
		size := 1 + int(octets[0])
		u, _ := sms.Packed{Coding: sms.CodingEightBit, HasHeader: true, Octets: append([]byte{byte(size)}, octets[:size]...)}.Unpack()
		k.header, k.data = u.Header, octets[size:]
		if reference, total, number, ok := u.Segment(); ok {
			k.segment = segment{reference, total, number}
		}
	}
	switch {
	case k.coding.Alphabet() != sms.CodingGSM7:
		k.verbatim = octets
	case k.charset != nil:
	case c.application.Alphabet == alphabetPacked:
		k.data = unpackSeptets(octets, len(octets)-len(k.data))
	default:
		k.charset = defaultCharsets[c.application.Alphabet]
	}
	// Binary data crosses as it is, whatever its header holds.
	if hasUDH && octets[0] > 0 && k.header == nil && (k.verbatim == nil || len(octets) > 140) {
		return nil, refusef(smpp.StatusInvalidESMClass, "the elements of the user data header do not end with it")
	}
	return k, k.readTLVs(p)
}

// unpackSeptets reads packed user data that starts with a header of some octets.
func unpackSeptets(octets []byte, header int) (septets []byte) {
	for chunk := range slices.Chunk(octets, 140) {
		u, _ := sms.Packed{Octets: append([]byte{byte(len(chunk) * 8 / 7)}, chunk...)}.Unpack()
		septets = append(septets, u.Data...)
	}
	septets = septets[min((header*8+6)/7, len(septets)):]
	// SMPP counts octets, so seven spare bits look like one more septet: CR, or else zero (TS 23.038 6.1.2.3.1).
	if last := len(septets) - 1; len(octets)%7 == 0 && last >= 0 && (septets[last] == '\r' || septets[last] == 0) {
		septets = septets[:last]
	}
	return septets
}

var tlvLengths = map[smpp.Tag]int{
	smpp.TagDestAddrSubunit: 1, smpp.TagMSMsgWaitFacilities: 1, smpp.TagQoSTimeToLive: 4, smpp.TagSourcePort: 2, smpp.TagDestinationPort: 2,
	smpp.TagSARMsgRefNum: 2, smpp.TagSARTotalSegments: 1, smpp.TagSARSegmentSeqnum: 1,
}

// readTLVs lets a user data header win over a TLV that says the same (5.2.12).
func (k *content) readTLVs(p smpp.PDU) error {
	for _, t := range p.TLVs {
		if length, used := tlvLengths[t.Tag]; used && len(t.Value) != length {
			return refusef(smpp.StatusInvalidParameterLength, "the TLV 0x%04x has %d octets, not %d", uint16(t.Tag), length, len(t.Value))
		}
	}
	if subunit, ok := p.TLV(smpp.TagDestAddrSubunit); ok && subunit[0] <= 4 {
		k.class = subunit[0]
	}
	k.waiting, _ = p.TLV(smpp.TagMSMsgWaitFacilities)
	if destination, ok := p.TLV(smpp.TagDestinationPort); ok {
		if _, _, has := (sms.UserData{Header: k.header}).Ports(); !has {
			source, _ := p.TLV(smpp.TagSourcePort)
			source = append(source[:len(source):len(source)], 0, 0)
			k.header, k.verbatim = append(k.header, sms.PortsElement(binary.BigEndian.Uint16(destination), binary.BigEndian.Uint16(source))), nil
		}
	}
	reference, _ := p.TLV(smpp.TagSARMsgRefNum)
	total, _ := p.TLV(smpp.TagSARTotalSegments)
	number, _ := p.TLV(smpp.TagSARSegmentSeqnum)
	if reference == nil || total == nil || number == nil || k.segment.total > 0 { // they count only together (5.3.2.22)
		return nil
	}
	if number[0] == 0 || number[0] > total[0] {
		return refusef(smpp.StatusInvalidTLVValue, "sar_segment_seqnum must be from 1 to sar_total_segments")
	}
	k.segment, k.sar, k.verbatim = segment{binary.BigEndian.Uint16(reference), total[0], number[0]}, true, nil
	return nil
}

// needsJoining reports whether a segment might not fit a short message once it has
// a header, or has been converted. The message is then joined, and split anew.
func (k *content) needsJoining() bool { return k.segment.total > 1 && (k.sar || k.charset != nil) }

// pack returns the segments that a phone gets.
func (c *session) pack(k *content) ([]sms.Packed, error) {
	u := sms.UserData{Coding: k.coding, Header: k.header, Data: k.data}
	if k.charset != nil {
		text, err := k.charset.NewDecoder().Bytes(k.data)
		if err != nil || bytes.ContainsRune(text, utf8.RuneError) && (k.charset != unicode.UTF8 || !utf8.Valid(k.data)) {
			return nil, refusef(smpp.StatusSubmitFailed, "the text is not %v, as its data_coding or the application's alphabet says", k.charset)
		}
		converted := sms.EncodeText(string(text))
		if u.Data = converted.Data; converted.Coding == sms.CodingUCS2 {
			u.Coding = withUCS2(u.Coding)
		}
	}
	switch alphabet := u.Coding.Alphabet(); {
	case alphabet == sms.CodingGSM7 && slices.ContainsFunc(u.Data, func(b byte) bool { return b > 0x7f }):
		return nil, refusef(smpp.StatusSubmitFailed, "the text is not GSM 7-bit; set the application's alphabet to what it means by data_coding 0")
	case alphabet == sms.CodingUCS2 && len(u.Data)%2 != 0:
		return nil, refusef(smpp.StatusInvalidMessageLength, "UCS-2 text has an even number of octets")
	case k.waiting != nil && alphabet != sms.CodingEightBit:
		if u.Coding = sms.Coding(0xd0 | k.waiting[0]>>4&8 | k.waiting[0]&3); alphabet == sms.CodingUCS2 {
			u.Coding = withUCS2(u.Coding)
		}
	case k.class > 0:
		u.Coding = alphabet | sms.Coding(0x10|(k.class-1))
	}
	if k.verbatim != nil && len(k.verbatim) <= 140 {
		return []sms.Packed{{Coding: u.Coding, HasHeader: k.hasUDH, Octets: append([]byte{byte(len(k.verbatim))}, k.verbatim...)}}, nil
	}
	if _, total, _, isSegment := u.Segment(); isSegment && total > 1 {
		part, err := u.Pack()
		if err != nil {
			return nil, refusef(smpp.StatusInvalidMessageLength, "a segment with a header cannot be split again, and %v", err)
		}
		return []sms.Packed{part}, nil
	}
	u.Header = withoutConcatenation(u.Header)
	parts, err := c.service.Pack(u)
	if err != nil {
		return nil, refusef(smpp.StatusInvalidMessageLength, "%v", err)
	}
	return parts, nil
}

func withoutConcatenation(header []sms.Element) []sms.Element {
	return slices.DeleteFunc(slices.Clone(header), func(e sms.Element) bool {
		_, _, _, is := sms.UserData{Header: []sms.Element{e}}.Segment()
		return is
	})
}
