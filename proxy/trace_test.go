package proxy

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// hops is a Tracer of one subscriber's requests.
type hops struct {
	supi string
	mu   sync.Mutex
	seen []string
}

func (h *hops) Wants(_ *sbi.Message, route sbi.Route) bool { return route.Key == h.supi }

func (h *hops) Record(e Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	hop := map[EventKind]string{Arrived: "arrived", Sent: "sent", Returned: "returned", Failed: "failed", Answered: "answered"}[e.Kind]
	if e.Peer != nil {
		hop += fmt.Sprint(" ", e.Peer.Priority)
	}
	if e.Message != nil && e.Message.Status != 0 {
		hop += fmt.Sprint(" with ", e.Message.Status)
	}
	h.seen = append(h.seen, hop)
}

func TestTracerIsToldEachHopOfTheRequestsThatItWants(t *testing.T) {
	dead, redirecting, target := standby(t, 1), standby(t, 2), standby(t, 3)
	dead.Close()
	redirecting.redirectTo(307, target)
	r, tracer := newRig(t, nil, dead, redirecting, target), &hops{supi: supi(1)}
	r.SetTracer(tracer)
	r.send(sendSMS(supi(1)))
	r.send(sendSMS(supi(2)))
	r.SetTracer(nil)
	r.send(sendSMS(supi(1)))
	tracer.mu.Lock()
	defer tracer.mu.Unlock()
	want := []string{"arrived", "sent 1", "failed 1", "sent 2", "returned 2 with 307", "sent 3", "returned 3 with 204", "answered with 204"}
	if !slices.Equal(tracer.seen, want) {
		t.Errorf("got %q", tracer.seen)
	}
}
