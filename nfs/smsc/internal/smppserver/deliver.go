package smppserver

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

var states = map[message.Status]smpp.State{
	message.Queued: smpp.StateEnroute, message.Delivered: smpp.StateDelivered, message.Expired: smpp.StateExpired,
	message.Failed: smpp.StateUndeliverable, message.Cancelled: smpp.StateDeleted, message.Replaced: smpp.StateDeleted,
}

// errorCode is the TP-ST of a message that was not delivered (TS 23.040 9.2.3.15).
func errorCode(status message.Status, code sms.Status) uint8 {
	if status == message.Delivered {
		return 0
	}
	return uint8(code)
}

func smppAddress(a sms.Address) smpp.Address {
	// A name's letters beyond ASCII have no agreed coding here, and could outgrow the field.
	value := strings.Map(func(r rune) rune {
		if r < ' ' || r > '~' {
			return '?'
		}
		return r
	}, a.Value)
	return smpp.Address{TON: uint8(a.Type), NPI: a.Plan, Value: value}
}

// deliverSM returns the PDUs of an event, without sequence numbers. A long
// message goes in the segments that its sender made.
func (c *session) deliverSM(e *apps.Event) []smpp.PDU {
	from, to := smppAddress(e.From), smppAddress(e.To)
	if e.Kind == apps.Receipts {
		receipt := smpp.Receipt{MessageID: e.ID, Submitted: e.Submitted, Done: e.Time, State: states[e.Status], ErrorCode: errorCode(e.Status, e.Code)}
		text, _ := sms.EncodeText(string(receipt.Text())).Pack()
		body := &smpp.Message{Source: to, Destination: from, ESMClass: smpp.ESMReceipt}
		body.DataCoding, body.ShortMessage = c.encode(text)
		p := smpp.PDU{Command: smpp.DeliverSM, Body: body}
		if c.takesTLVs() {
			p.TLVs = receipt.TLVs()
		}
		return []smpp.PDU{p}
	}
	parts := e.Parts
	if c.application.Alphabet == alphabetLatin1 {
		parts = withinLatin1(parts)
	}
	pdus := make([]smpp.PDU, len(parts))
	for i, part := range parts {
		body := &smpp.Message{Source: from, Destination: to, ProtocolID: e.PID}
		if part.HasHeader && len(part.Octets) > 1 {
			body.ESMClass |= smpp.ESMHeader
		}
		if e.ReplyPath {
			body.ESMClass |= smpp.ESMReplyPath
		}
		pdus[i] = smpp.PDU{Command: smpp.DeliverSM, Body: body}
		if body.DataCoding, body.ShortMessage = c.encode(part); len(body.ShortMessage) > smpp.MaxShortMessage {
			pdus[i].TLVs, body.ShortMessage = []smpp.TLV{{Tag: smpp.TagMessagePayload, Value: body.ShortMessage}}, nil
		}
	}
	return pdus
}

// withinLatin1 recodes a message in UCS-2 if it is GSM 7-bit text with a character that Latin-1 lacks.
func withinLatin1(parts []sms.Packed) []sms.Packed {
	segments := make([]sms.UserData, len(parts))
	for i, part := range parts {
		segments[i], _ = part.Unpack() // the centre has checked its lengths
	}
	first, text := segments[0], sms.JoinText(segments)
	if first.Coding.Alphabet() != sms.CodingGSM7 || !strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxLatin1 }) {
		return parts
	}
	data, _ := ucs2.NewEncoder().Bytes([]byte(text))
	reference, _, _, _ := first.Segment()
	recoded, err := apps.Pack(sms.UserData{Coding: withUCS2(first.Coding), Header: withoutConcatenation(first.Header), Data: data}, reference)
	if err != nil {
		return parts
	}
	return recoded
}

// encode changes only GSM 7-bit text, to the application's default alphabet.
func (c *session) encode(part sms.Packed) (dataCoding uint8, octets []byte) {
	coding, raw := part.Coding, part.Octets[1:]
	if coding < firstDCS { // where data_coding means something else
		coding = coding.Alphabet()
	}
	if coding.Alphabet() != sms.CodingGSM7 {
		return uint8(coding), raw
	}
	if c.application.Alphabet == alphabetPacked {
		// SMPP counts octets, so seven spare bits would be read as "@". CR is the padding (TS 23.038 6.1.2.3.1).
		if septets := part.Octets[0]; septets%8 == 7 {
			raw = slices.Clone(raw)
			raw[len(raw)-1] = raw[len(raw)-1]&1 | '\r'<<1
		}
		return uint8(coding), raw
	}
	var header []byte
	if part.HasHeader && len(raw) > 0 {
		header = raw[: 1+raw[0] : 1+raw[0]]
	}
	u, _ := part.Unpack() // the centre has checked its lengths
	data := u.Data
	switch c.application.Alphabet {
	case alphabetUTF8:
		text, _ := u.Text()
		data = []byte(text)
	case alphabetLatin1:
		text, _ := u.Text()
		data, _ = encoding.ReplaceUnsupported(charmap.ISO8859_1.NewEncoder()).Bytes([]byte(text))
	}
	if len(header)+len(data) > smpp.MaxShortMessage && !c.takesTLVs() {
		data = u.Data // nothing else fits
	}
	return uint8(coding), append(header, data...)
}
