package admission

import (
	"math"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/internal/base/loss"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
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
	size [slotKinds]atomic.Int32
	// waiting counts the queue, and those who are about to look at it.
	waiting atomic.Int32
	// bytes is what the requests in flight and in the queue hold of the buffers.
	bytes percpu.Counter
	// The window's slots are dealt out to the shards in turn. A request takes one of
	// its processor's if it can, and else any, so the size holds exactly. When it is
	// lowered, each shard drains to its new part. The other kinds are all in the first.
	shards [percpu.MaxShards]struct {
		used [slotKinds]atomic.Int32
		_    percpu.Pad
	}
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
	return w.waiting.Load() == 0 && (w.hasFree(inWindow) || w.size[inWindow].Load() == 0)
}

// HasHeadroom reports whether MPS would find a slot beyond the window.
func (w *Window) HasHeadroom() bool { return w.hasFree(inHeadroom) }

// InFlight returns the slots in use.
func (w *Window) InFlight() int { return w.inUse(inWindow) + w.inUse(inHeadroom) + w.inUse(onLoan) }

func (w *Window) inUse(kind slot) (n int) {
	for i := range percpu.Shards {
		n += int(w.shards[i].used[kind].Load())
	}
	return n
}

// findFree returns a shard that has a free slot and the number that it has in use, or else -1.
func (w *Window) findFree(kind slot) (shard int, used int32) {
	size, shards := int(w.size[kind].Load()), 1
	if kind == inWindow {
		shard, shards = percpu.Shard(), percpu.Shards
	}
	for range shards {
		if used := w.shards[shard].used[kind].Load(); int(used)*shards+shard < size {
			return shard, used
		}
		if shard++; shard == shards {
			shard = 0
		}
	}
	return -1, 0
}

func (w *Window) hasFree(kind slot) bool {
	shard, _ := w.findFree(kind)
	return shard >= 0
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
		shard, used := w.findFree(kind)
		if shard < 0 {
			return false
		}
		if w.shards[shard].used[kind].CompareAndSwap(used, used+1) {
			t.slot, t.shard = kind, uint8(shard)
			return true
		}
	}
}

func (w *Window) release(t *Ticket) {
	if t.Lends {
		w.size[onLoan].Add(-1)
	}
	w.shards[t.shard].used[t.slot].Add(-1)
	t.slot = noSlot
}
