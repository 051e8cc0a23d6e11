package smsf

import (
	"reflect"
	"testing"
)

// Stores in the field hold these octets, so format 1 can never change.
func TestStoredContextKeepsItsFormat(t *testing.T) {
	const header, document = "\x03\x29\x00\x00\x00\x00\x00\x00\x01\x02\x03amf\x02bl\x04/sub\x05token", `{"supi":"imsi-1"}`
	want := subscriber{
		document: []byte(document), amfID: "amf", amfBinding: "bl", udmState: udmState{
			registered:   access3GPP | accessNon3GPP,
			services:     servicesOf([]byte(`{"moSmsSubscribed":true,"mtSmsSubscribed":true,"mtSmsBarringRoaming":true}`)),
			subscription: "/sub", token: "token", staleAt: 258,
		},
	}
	if written := string(appendSubscriber(nil, &want)); written != header+document {
		t.Errorf("wrote %q", written)
	}
	var got subscriber
	if err := decodeSubscriber(1, []byte(header+document), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v", got, err)
	}
	for cut := range len(header) {
		if decodeSubscriber(1, []byte(header[:cut]), &got) == nil {
			t.Errorf("the first %d octets were taken for a record", cut)
		}
	}
}
