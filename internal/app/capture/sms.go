package capture

import (
	"bytes"
	"encoding/binary"
	"net/netip"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// Wireshark reads an SMS part of an SBI body only where it is a CP message of type
// vnd.3gpp.sms. It misreads a bare RP message, and leaves alone the N1 message that an
// SMSF gives the AMF. Each of those is therefore repeated in a packet of its own, as an
// "exported PDU", which names its dissector.
const linkTypeExportedPDU = 252

// The tags of an exported PDU.
const (
	tagEnd        = 0
	tagDissector  = 12
	tagSourceIPv4 = 20
	tagSourceIPv6 = 22
)

// exportedSMS returns nil unless a message has such a part.
func exportedSMS(m *sbi.Message, source, destination netip.Addr) []byte {
	var related multipart.Related
	if m == nil || related.Parse(m.Header.Get(sbi.HeaderContentType), m.Body) != nil {
		return nil
	}
	for _, part := range related.Parts() {
		summary, err := sms.Peek(part.Body)
		var dissector string
		switch {
		case err != nil:
			continue
		case summary.CP == 0 && multipart.HasMediaType(part.ContentType, sbi.MediaSMS):
			dissector = "gsm_a_rp"
		case summary.CP != 0 && multipart.HasMediaType(part.ContentType, sbi.MediaNAS) && bytes.Contains(related.Root().Body, []byte(`"SMS"`)):
			dissector = "gsm_a_dtap"
		default:
			continue
		}
		tag := uint16(tagSourceIPv6)
		if source.Is4() {
			tag = tagSourceIPv4
		}
		pdu := appendTag(appendTag(appendTag(nil, tagDissector, []byte(dissector)), tag, source.AsSlice()), tag+1, destination.AsSlice())
		return append(appendTag(pdu, tagEnd, nil), mask(part.Body)...)
	}
	return nil
}

func appendTag(b []byte, tag uint16, value []byte) []byte {
	padded := (len(value) + 3) &^ 3
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, tag), uint16(padded))
	return append(append(b, value...), make([]byte, padded-len(value))...)
}
