package admission

import (
	"math"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/internal/base/loss"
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

// Window counts the requests in flight to one instance, without a lock.
type Window struct {
	size, used [slotKinds]atomic.Int32
	// waiting counts the queue, and those who are about to look at it.
	waiting atomic.Int32
	// bytes is what the requests in flight and in the queue hold of the buffers.
	bytes atomic.Int64
	// queue belongs to the Controller's lock.
	queue queue
}

// Resize sets the window, and the percentage of it that MPS may use beyond it.
func (w *Window) Resize(maxInFlight, headroomPercent int) {
	window := int64(min(maxInFlight, math.MaxInt32/2))
	headroom := min((window*int64(headroomPercent)+99)/100, math.MaxInt32/2)
	if w.size[inWindow].Load() != int32(window) || w.size[inHeadroom].Load() != int32(headroom) {
		w.size[inHeadroom].Store(int32(headroom))
		w.size[inWindow].Store(int32(window))
	}
}

// HasRoom is true also of a window that has had no request, and so has no size yet.
func (w *Window) HasRoom() bool {
	used := w.used[inWindow].Load()
	return w.waiting.Load() == 0 && (used == 0 || used < w.size[inWindow].Load())
}

// HasHeadroom reports whether MPS would find a slot beyond the window.
func (w *Window) HasHeadroom() bool { return w.used[inHeadroom].Load() < w.size[inHeadroom].Load() }

// InFlight returns the slots in use.
func (w *Window) InFlight() int {
	return int(w.used[inWindow].Load() + w.used[inHeadroom].Load() + w.used[onLoan].Load())
}

// acquire gives t a slot of a kind that it may have.
func (w *Window) acquire(t *Ticket) bool {
	if !w.take(inWindow, t) && (!t.Completes || !w.take(onLoan, t)) && (t.Tier != loss.MPS || !w.take(inHeadroom, t)) {
		return false
	}
	if t.Lends {
		w.size[onLoan].Add(1)
	}
	return true
}

func (w *Window) take(kind slot, t *Ticket) bool {
	for {
		used := w.used[kind].Load()
		if used >= w.size[kind].Load() {
			return false
		}
		if w.used[kind].CompareAndSwap(used, used+1) {
			t.slot = kind
			return true
		}
	}
}

func (w *Window) release(t *Ticket) {
	if t.Lends {
		w.size[onLoan].Add(-1)
	}
	w.used[t.slot].Add(-1)
	t.slot = noSlot
}
