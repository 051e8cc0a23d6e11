package nef_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

func sorted(texts []string) []string { return slices.Sorted(slices.Values(texts)) }

// refusing answers 404 to the notifications that hold a text, and returns the others.
func (b bubble) refusing(text string) (accepted func() []string) {
	before := len(b.app.received())
	holdsText := func(r request) bool { return bytes.Contains(r.Body, []byte(text)) }
	b.app.answer(func(rw http.ResponseWriter, r *http.Request) {
		all := b.app.received()
		own := slices.IndexFunc(all, func(q request) bool { return q.Header.Get("idempotency-key") == r.Header.Get("idempotency-key") })
		status(pick(holdsText(all[own]), 404, 204))(rw, r)
	})
	return func() []string {
		for range 4 * 130 {
			b.poll()
		}
		return told(slices.DeleteFunc(b.app.received()[before:], holdsText))
	}
}

func TestARefusedNotificationBlocksNoOtherKind(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.configure(meter + `,"duration":"2026-01-01T12:01:00Z"`)
		b.refusing("TERMINATED")
		b.clock.Skip(time.Minute)
		b.poll()
		b.equal("the old news", told(b.app.received()), "[TERMINATED]")
		b.configure(meter)
		context := b.attach()
		b.app.answer(status(503))
		var want []string
		for i := range 256 {
			want = append(want, fmt.Sprint(i))
			b.expect(b.uplink(context, want[i]), 204)
		}
		b.poll()
		b.equal("what arrived", b.refusing("TERMINATED")(), want)
	})
}

func TestARefusedResultBlocksNoOtherResult(t *testing.T) {
	inBubble(t, func(b bubble) {
		config := b.configure(meter)
		accepted := b.refusing(b.buffer(config, "forgotten"))
		b.buffer(config, "known")
		b.attach()
		b.equal("what arrived", accepted(), []string{success})
		b.app.answer(nil)
		b.settle()
		b.equal("results delivered in the end", b.counted("notifications_total", "delivery_status", "delivered"), 2)
	})
}

func TestTheUplinkOfAnEndedConfigurationBlocksNoLaterOne(t *testing.T) {
	inBubble(t, func(b bubble) {
		old := b.configure(meter)
		accepted := b.refusing(old)
		b.expect(b.uplink(b.attach(), "old"), 204)
		b.expect(b.call("DELETE", old, ""), 204)
		b.configure(meter)
		context := b.attach()
		b.expect(b.uplink(context, "1"), 204)
		b.expect(b.uplink(context, "2"), 204)
		b.equal("what arrived", accepted(), "[1 2]")
		b.app.answer(nil)
		b.settle()
		b.equal("packets delivered in the end", b.counted("notifications_total", "uplink", "delivered"), 3)
	})
}

func TestAnSMFThatIsDownBlocksNoOtherSMFsRelease(t *testing.T) {
	inBubble(t, func(b bubble) {
		config := b.configure(meter)
		b.expect(b.post(b.attach()+"/update", "application/json", `{"notificationUri":"http://down.example.net/down"}`), 204)
		b.expect(b.create(b.creation(meterSUPI, 6, meterGPSI, "")), 201)
		b.core.Answer("/down", nftest.JSON(503, ""))
		b.expect(b.call("DELETE", config, ""), 204)
		b.poll()
		b.equal("StatusNotifies to the other SMF", len(b.core.Calls(statusNotify)), 1)
		b.clock.Skip(7 * 24 * time.Hour)
		b.settle()
		b.equal("abandoned", b.counted("notifications_total", "context_release", "abandoned"), 1)
	})
}
