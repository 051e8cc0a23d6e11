package smppserver

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

// FuzzUserData holds that whatever is accepted is fit for a phone, and for a deliver_sm.
func FuzzUserData(f *testing.F) {
	alphabets := []string{"gsm", alphabetPacked, alphabetLatin1, alphabetUTF8}
	for i := range uint8(len(alphabets)) {
		for _, dataCoding := range []uint8{0, 3, 4, 8, 0xf0} {
			f.Add(i, dataCoding, true, []byte("\x05\x00\x03\x01\x02\x01\x1b\x65"), uint16(smpp.TagDestinationPort), []byte{1, 2})
			f.Add(i, dataCoding, false, []byte{}, uint16(smpp.TagMessagePayload), make([]byte, 400))
		}
	}
	f.Fuzz(func(t *testing.T, alphabet, dataCoding uint8, hasUDH bool, octets []byte, tag uint16, value []byte) {
		c := &session{Server: &Server{service: new(apps.Service)}, version: smpp.Version34 - alphabet>>7,
			application: &apps.Application{Account: apps.Account{Alphabet: alphabets[int(alphabet)%len(alphabets)]}}}
		k, err := c.readContent(smpp.PDU{TLVs: []smpp.TLV{{Tag: smpp.Tag(tag), Value: value}}}, octets, dataCoding, hasUDH)
		if err != nil {
			return
		}
		parts, err := c.pack(k)
		if err != nil {
			return
		}
		for _, part := range parts {
			if _, err := part.Unpack(); err != nil {
				t.Fatalf("%+v: %v", part, err)
			}
		}
		for _, p := range c.deliverSM(&apps.Event{Kind: apps.Messages, Parts: parts}) {
			if _, err := p.Append(nil); err != nil || len(p.TLVs) > 0 && !c.takesTLVs() {
				t.Fatalf("%+v: %v", p, err)
			}
		}
	})
}
