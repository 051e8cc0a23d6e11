package nef

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func TestLimitsDefaultToThoseDocumented(t *testing.T) {
	want := Limits{MaxPacketSize: 1358, MaxBuffered: 32, MaxLatency: 24 * time.Hour, MaxPending: 256, GiveUpAfter: 7 * 24 * time.Hour,
		MaxGroupSize: 1000, NotifyTimeout: 5 * time.Second, DeliverTimeout: 15 * time.Second}
	if got := (Limits{}).orDefaults(); got != want {
		t.Errorf("got %+v", got)
	}
}

// A result that the store could not take would keep the group's worker from its outbox for good.
func TestGroupDeliveryIsRefusedWhileItsResultsWouldNotFit(t *testing.T) {
	longest, _ := json.Marshal(model.GmdResult{NiddIdentity: model.NiddIdentityOf("extid-a@b"), NiddDeliveryResult: model.NiddDeliveryResult{
		DeliveryStatus: model.DeliveryFailureNotReachable, RequestedRetransmissionTime: endOf9999.time()}})
	if growth := len(longest) - len(`"extid-a@b"`); growth > resultBytes {
		t.Errorf("a result is %d bytes longer than its member's name", growth)
	}

	for over, refused := range map[int]bool{-1: false, 0: false, 1: true} {
		e := &edit{n: &NEF{limits: Limits{}.orDefaults()}, device: &device{Outbox: []*notification{{}}}}
		b := &broadcast{Members: slices.Repeat([]string{"msisdn-15550001"}, 1000)}
		text, _ := json.Marshal(&device{Outbox: e.Outbox, Broadcasts: []*broadcast{b}})
		e.Outbox[0].Key = strings.Repeat("k", 6<<20-len(text)-1000*resultBytes+over)
		problem, _ := errors.AsType[*sbi.Problem](e.addBroadcast(b))
		if (problem != nil) != refused || refused && (problem.Status != 403 || problem.Cause != causeQuotaExceeded) {
			t.Errorf("%d bytes over: got %v", over, problem)
		}
	}
}
