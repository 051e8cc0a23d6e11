package proxy

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// transfers knows the send-mt-sms requests that are open, so that a phone's
// acknowledgement can take their priority. The producers' windows bound it.
type transfers struct {
	count atomic.Int32
	// local counts the open requests whose phone can answer through this node alone.
	local atomic.Int32

	mu     sync.Mutex
	bySUPI map[string][]sbi.Priority
}

// note counts the start (1) or the end (-1) of an attempt that waits for a phone.
func (t *transfers) note(in *inbound, peer *routing.Member, change int32) {
	if !peer.SharedState {
		t.local.Add(change)
	}
	switch {
	case in.route.Op != sbi.OpSendMTSMS:
	case change > 0:
		t.open(in.route.Key, in.priority)
	default:
		t.close(in.route.Key, in.priority)
	}
}

func (t *transfers) open(supi string, priority sbi.Priority) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bySUPI == nil {
		t.bySUPI = map[string][]sbi.Priority{}
	}
	t.bySUPI[supi] = append(t.bySUPI[supi], priority)
	t.count.Add(1)
}

func (t *transfers) close(supi string, priority sbi.Priority) {
	t.mu.Lock()
	defer t.mu.Unlock()
	open := t.bySUPI[supi]
	if i := slices.Index(open, priority); len(open) > 1 {
		t.bySUPI[supi] = slices.Delete(open, i, i+1)
	} else {
		delete(t.bySUPI, supi)
	}
	t.count.Add(-1)
}

// priorityOf returns the highest priority that waits for a phone: the others
// are behind whichever transfer the phone is answering.
func (t *transfers) priorityOf(supi string) (sbi.Priority, bool) {
	if t.count.Load() == 0 {
		return 0, false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if open := t.bySUPI[supi]; len(open) > 0 {
		return slices.Min(open), true
	}
	return 0, false
}
