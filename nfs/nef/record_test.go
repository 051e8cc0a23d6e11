package nef

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
)

func TestLimitsDefaultToThoseDocumented(t *testing.T) {
	want := Limits{MaxPacketSize: 1358, MaxBuffered: 32, MaxLatency: 24 * time.Hour, MaxPending: 256, GiveUpAfter: 7 * 24 * time.Hour,
		MaxGroupSize: 1000, NotifyTimeout: 5 * time.Second, DeliverTimeout: 15 * time.Second}
	if got := (Limits{}).orDefaults(); got != want {
		t.Errorf("got %+v", got)
	}
}

// A notification that the store could not take would keep its group delivery from ending.
func TestResultBytesCoversTheLongestResult(t *testing.T) {
	longest, _ := json.Marshal(model.GmdResult{NiddIdentity: model.NiddIdentityOf("extid-a@b"), NiddDeliveryResult: model.NiddDeliveryResult{
		DeliveryStatus: model.DeliveryFailureNotReachable, RequestedRetransmissionTime: endOf9999.time()}})
	if growth := len(longest) - len(`"extid-a@b"`); growth > resultBytes {
		t.Errorf("a result is %d bytes longer than its member's name", growth)
	}
}
