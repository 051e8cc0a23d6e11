package sms

import (
	"bytes"
	"reflect"
	"testing"

	"pgregory.net/rapid"
)

func TestPackedUserDataGoesFromSubmitToDeliverUnchanged(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		start := []byte{rapid.SampledFrom([]byte{0x01, 0x41}).Draw(t, "first"), 7, 0, 0x81, 0, rapid.Byte().Draw(t, "coding")}
		data := rapid.SliceOfN(rapid.ByteRange(0, 12), 0, 16).Draw(t, "data")
		whole, wholeErr := DecodeTPDU(append(start, data...), FromPhone)
		_, p, err := DecodePackedSubmit(append(start, data...))
		if (err == nil) != (wholeErr == nil) {
			t.Fatalf("packed: %v; whole: %v", err, wholeErr)
		}
		if err != nil {
			return
		}
		u := whole.(*Submit).UserData
		pdu := must((&Deliver{}).EncodePacked(p))
		if !bytes.HasPrefix(data, p.Octets) || !bytes.HasSuffix(pdu, p.Octets) || !reflect.DeepEqual(must(DecodeTPDU(pdu, ToPhone)).(*Deliver).UserData, u) {
			t.Fatalf("%x became %x", data, pdu)
		}
		if !reflect.DeepEqual(must(p.Unpack()), u) || !reflect.DeepEqual(must(must(u.Pack()).Unpack()), u) {
			t.Fatalf("%+v does not survive packing", u)
		}
	})
}
