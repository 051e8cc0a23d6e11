package proxy

import (
	"cmp"
	"math"
	"sync/atomic"
)

// slot is the kind of room that a request in flight takes up.
type slot uint8

const (
	noSlot slot = iota
	// inWindow is one of the maxInFlight that any request may take.
	inWindow
	// inHeadroom is for MPS, beyond the window.
	inHeadroom
	// onLoan is lent by an open send-mt-sms to an acknowledgement, so that a
	// window full of them cannot lock out what would end them.
	onLoan
	slotKinds
)

// gate counts the requests in flight to one instance, without a lock.
type gate struct {
	size, used [slotKinds]atomic.Int32
	// waiting counts the queue, and those who are about to look at it.
	waiting atomic.Int32
	// queue belongs to the admission's lock.
	queue queue
}

func (g *gate) resize(maxInFlight int, s *settings) {
	window := int64(min(cmp.Or(maxInFlight, s.Limits.InFlight), math.MaxInt32/2))
	headroom := min((window*int64(s.Priority.Headroom)+99)/100, math.MaxInt32/2)
	if g.size[inWindow].Load() != int32(window) || g.size[inHeadroom].Load() != int32(headroom) {
		g.size[inHeadroom].Store(int32(headroom))
		g.size[inWindow].Store(int32(window))
	}
}

// hasRoom is true also of a gate that has had no request, and so has no size yet.
func (g *gate) hasRoom() bool {
	used := g.used[inWindow].Load()
	return g.waiting.Load() == 0 && (used == 0 || used < g.size[inWindow].Load())
}

func (g *gate) hasHeadroom() bool { return g.used[inHeadroom].Load() < g.size[inHeadroom].Load() }

func (g *gate) inFlight() int {
	return int(g.used[inWindow].Load() + g.used[inHeadroom].Load() + g.used[onLoan].Load())
}

// acquire gives t a slot of a kind that it may have.
func (g *gate) acquire(t *ticket) bool {
	if !g.take(inWindow, t) && (!t.completes || !g.take(onLoan, t)) && (!t.mps || !g.take(inHeadroom, t)) {
		return false
	}
	if t.lends {
		g.size[onLoan].Add(1)
	}
	return true
}

func (g *gate) take(kind slot, t *ticket) bool {
	for {
		used := g.used[kind].Load()
		if used >= g.size[kind].Load() {
			return false
		}
		if g.used[kind].CompareAndSwap(used, used+1) {
			t.slot = kind
			return true
		}
	}
}

func (g *gate) release(t *ticket) {
	if t.lends {
		g.size[onLoan].Add(-1)
	}
	g.used[t.slot].Add(-1)
	t.slot = noSlot
}
