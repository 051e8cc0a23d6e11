package smsc

import (
	"encoding/hex"
	"reflect"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// The octets are those of format 1, which every later version must read.
func TestStoredRecordsKeepTheirFormat(t *testing.T) {
	at := time.UnixMilli
	checkFormat(t, "0d411809010203040501310161023132016b02333401700102b817040505000442616e6b01010231320174010202080102010000000100", appendHeld, decodeHeld, &held{
		Message: message.Message{
			ID: "1", Application: "a", From: address("Bank"), To: address("+12"), Recipient: "12", PID: 0x41, ReplyPath: true, Priority: 24,
			Parts:     []sms.Packed{{Coding: 8, HasHeader: true, Octets: []byte{1, 0}}, {Octets: []byte{0}}},
			Submitted: at(1), NotBefore: at(2), ValidUntil: at(3000), ReplaceKey: "k", Reference: 9, StatusReport: true, Tag: []byte("t"),
		},
		sender: "34", report: []byte{2}, timestamp: at(4), traceparent: "p", sent: 1, absences: 2, faults: 3, refusals: 4, falseAlerts: 5, retryAt: at(5), uncertain: true,
	})
	checkFormat(t, "0231320101808080808080808080010203", appendSubscriber, decodeSubscriber, &subscriber{"12", at(1), submission{1 << 63, true, at(2), at(3)}})
	checkFormat(t, "06696d73692d3100", appendNumber, decodeNumber, &learnedNumber{supi: "imsi-1"})
}

func checkFormat[T any](t *testing.T, stored string, encode func([]byte, *T) []byte, decode func(byte, []byte, *T) error, want *T) {
	t.Helper()
	data := encode(nil, want)
	if hex.EncodeToString(data) != stored {
		t.Errorf("%T is written as %x", want, data)
	}
	if got := new(T); decode(1, append(data, "a later field"...), got) != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, want %+v", got, want)
	}
	for n := range data {
		if decode(1, data[:n], new(T)) == nil {
			t.Errorf("the first %d octets of a %T are read as whole", n, want)
		}
	}
}
