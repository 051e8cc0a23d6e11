package h2

import (
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
)

// Budget bounds the bytes that servers and clients buffer in total.
type Budget struct {
	limit int64
	used  percpu.Counter
}

// NewBudget returns a Budget of limit bytes.
func NewBudget(limit int64) *Budget { return &Budget{limit: limit} }

// Take reserves n bytes, and reports whether there was room. The last eighth
// is for urgent traffic only.
func (b *Budget) Take(n int64, urgent bool) bool {
	limit := b.limit
	if !urgent {
		limit -= limit / 8
	}
	if b.used.Exceeds(limit - n) {
		return false
	}
	if b.used.Add(n); b.used.Exceeds(limit) { // another has come between
		b.used.Add(-n)
		return false
	}
	return true
}

// Give returns n bytes that were taken.
func (b *Budget) Give(n int64) { b.used.Add(-n) }

// Limit returns the bytes that there are.
func (b *Budget) Limit() int64 { return b.limit }

// Used returns the bytes that are taken.
func (b *Budget) Used() int64 { return b.used.Load() }

// UsedAtMost returns an upper bound of Used, which is cheap enough for each request.
func (b *Budget) UsedAtMost() int64 { return b.used.AtMost() }

// UsedOver reports whether Used is greater than n, as cheaply as it can.
func (b *Budget) UsedOver(n int64) bool { return b.used.Exceeds(n) }

// overShare reports whether a peer that has left held bytes unfinished or unread
// is to be denied n more, so that half of the budget remains for the others.
func (b *Budget) overShare(held, n int64) bool {
	return held > b.limit/8 && b.UsedOver(b.limit/2-n)
}

// Share counts the bytes that one peer leaves unfinished or unread, on all its connections.
type Share struct{ held atomic.Int64 }

// TakeFor is Take for a message that waits for a peer outside HTTP/2. It holds
// the peer to its share. own is what the message has taken already.
func (b *Budget) TakeFor(s *Share, n, own int64, urgent bool) bool {
	if own+n > ordinaryRoom && b.overShare(s.held.Load()-own, n) || !b.Take(n, urgent) {
		return false
	}
	s.held.Add(n)
	return true
}

// Release takes bytes off the share once they no longer wait for the peer. They stay taken from the Budget.
func (s *Share) Release(n int64) { s.held.Add(-n) }

// shareStep is by how much a connection's count may differ from its part of the
// Share, so that small messages touch nothing that connections have in common.
const shareStep = 16 << 10

// holding is what a connection's unfinished and unread messages take of the Budget.
type holding struct {
	held   int64
	share  *Share // may be nil
	shared int64  // what the share has been told of held
}

func (h *holding) hold(n int64) {
	h.held += n
	if change := h.held - h.shared; h.share != nil && change != 0 && (h.held == 0 || max(change, -change) >= shareStep) {
		h.share.held.Add(change)
		h.shared = h.held
	}
}

// overShare reports whether a message that holds own bytes is to be denied n more.
// A small one on a connection that holds nothing else is not judged by the peer's other connections.
func (h *holding) overShare(b *Budget, own, n int64) bool {
	held := h.held - own
	if h.share != nil && (held > 0 || own+n > ordinaryRoom) {
		held += h.share.held.Load() - h.shared
	}
	return b.overShare(held, n)
}
