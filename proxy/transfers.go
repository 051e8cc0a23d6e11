package proxy

import (
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// transfers knows the send-mt-sms requests that are open, so that a phone's
// acknowledgement can take their priority. The producers' windows bound it.
type transfers struct {
	_ cacheLine
	// busy counts the shards that hold a request. Under load all do, so it seldom changes.
	busy   atomic.Int32
	shards [64]transferShard
	_      cacheLine
}

// cacheLine is padding, which keeps what one core writes apart from what others read.
type cacheLine [64]byte

// transferShard has the requests for some of the subscribers.
type transferShard struct {
	_ cacheLine
	// local counts the open requests whose phone can answer through this node alone.
	local atomic.Int32

	mu     sync.Mutex
	bySUPI map[string][]sbi.Priority
}

var transferSeed = maphash.MakeSeed()

func (t *transfers) shardOf(supi string) *transferShard {
	return &t.shards[maphash.String(transferSeed, supi)%uint64(len(t.shards))]
}

// anyOpen reports whether a send-mt-sms request is open.
func (t *transfers) anyOpen() bool { return t.busy.Load() > 0 }

// anyLocal reports whether a request waits for a phone that can answer through this node alone.
func (t *transfers) anyLocal() bool {
	for i := range t.shards {
		if t.shards[i].local.Load() > 0 {
			return true
		}
	}
	return false
}

// note counts the start (1) or the end (-1) of an attempt that waits for a phone.
func (t *transfers) note(in *inbound, peer *routing.Member, change int32) {
	s := t.shardOf(in.route.Key)
	if !peer.SharedState {
		s.local.Add(change)
	}
	if in.route.Op != sbi.OpSendMTSMS {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	wasBusy := len(s.bySUPI) > 0
	if change > 0 {
		s.open(in.route.Key, in.priority)
	} else {
		s.close(in.route.Key, in.priority)
	}
	if busy := len(s.bySUPI) > 0; busy != wasBusy {
		t.busy.Add(change)
	}
}

func (s *transferShard) open(supi string, priority sbi.Priority) {
	if s.bySUPI == nil {
		s.bySUPI = map[string][]sbi.Priority{}
	}
	s.bySUPI[supi] = append(s.bySUPI[supi], priority)
}

func (s *transferShard) close(supi string, priority sbi.Priority) {
	open := s.bySUPI[supi]
	if i := slices.Index(open, priority); len(open) > 1 {
		s.bySUPI[supi] = slices.Delete(open, i, i+1)
	} else {
		delete(s.bySUPI, supi)
	}
}

// priorityOf returns the highest priority that waits for a phone: the others
// are behind whichever transfer the phone is answering.
func (t *transfers) priorityOf(supi string) (sbi.Priority, bool) {
	if !t.anyOpen() {
		return 0, false
	}
	s := t.shardOf(supi)
	s.mu.Lock()
	defer s.mu.Unlock()
	if open := s.bySUPI[supi]; len(open) > 0 {
		return slices.Min(open), true
	}
	return 0, false
}
