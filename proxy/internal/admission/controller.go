// Package admission decides which requests go ahead when something runs short:
// a producer's window, the queue, the buffers or the CPU.
//
// Whatever the process has one of is shared out, so that a peer that hangs or
// floods runs into its own share before another feels it. A request that finds
// room takes no lock here.
package admission

import (
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/loss"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// Controller holds the queues of all windows under one bound.
type Controller struct {
	budget  *h2.Budget
	waiting atomic.Int32
	lookups atomic.Int32

	mu sync.Mutex // taken only for a window that is full
	// congested lists the windows that have a queue.
	congested []*Window
}

// NewController returns a Controller for requests whose bytes are taken from budget.
func NewController(budget *h2.Budget) *Controller { return &Controller{budget: budget} }

// Verdict is what becomes of a ticket.
type Verdict uint8

// The verdicts. After any but Admitted and Queued, the ticket holds nothing.
const (
	Admitted Verdict = iota
	Queued
	QueueFull
	// WindowFull is for a ticket with NoWait.
	WindowFull
	// OverShare means that the producer's requests hold too much of the buffers.
	OverShare
)

// Waiting returns the number of queued tickets.
func (c *Controller) Waiting() int { return int(c.waiting.Load()) }

// buffersFor returns how much of the buffers may be in use for a tier to get more.
func (c *Controller) buffersFor(tier loss.Tier) int64 {
	switch limit := c.budget.Limit(); {
	case tier <= loss.Ordinary:
		return limit / 4 * 3
	case tier < loss.Finishing:
		return limit - limit/8
	default:
		return limit
	}
}

// OutOfBuffers reports whether more is in use than a tier may have.
func (c *Controller) OutOfBuffers(tier loss.Tier) bool { return c.budget.UsedOver(c.buffersFor(tier)) }

// overShare keeps the requests for one producer, t among them, to twice what is
// still free, so that room remains however many producers hang.
func (c *Controller) overShare(t *Ticket) bool {
	held, limit := &t.Window.bytes, c.buffersFor(t.Tier)
	if t.Bytes == 0 || t.Completes || held.AtMost() <= 2*(limit-c.budget.UsedAtMost()) {
		return false
	}
	return held.Exceeds(max(t.Bytes, 2*(limit-c.budget.Used())))
}

// Enter admits, queues or refuses a ticket, with at most limit in all queues.
// For one that is queued it also returns for how long the queue has not been
// empty. Tickets that it admits or evicts, which may include t, are added to woken.
func (c *Controller) Enter(t *Ticket, limit int, woken *Wakeups) (Verdict, time.Duration) {
	w := t.Window
	verdict, backlog := Admitted, time.Duration(0)
	switch w.bytes.Add(t.Bytes); {
	case c.overShare(t):
		verdict = OverShare
	case w.waiting.Load() == 0 && w.acquire(t), t.Completes && w.take(onLoan, t):
	case t.NoWait:
		verdict = WindowFull
	default:
		verdict, backlog = c.enqueue(t, limit, woken)
	}
	if verdict != Admitted && verdict != Queued {
		w.bytes.Add(-t.Bytes)
	}
	return verdict, backlog
}

func (c *Controller) enqueue(t *Ticket, limit int, woken *Wakeups) (Verdict, time.Duration) {
	w := t.Window
	c.mu.Lock()
	defer c.mu.Unlock()
	// From here on a release looks at the queue, so no free slot can be missed.
	w.waiting.Add(1)
	defer w.waiting.Add(-1)
	if c.Waiting() >= limit {
		c.dispatch(w, woken)
		if w.acquire(t) {
			return Admitted, 0
		}
		if c.Waiting() >= limit && !c.evictFor(t, woken) {
			return QueueFull, 0
		}
	}
	if w.queue.len == 0 {
		c.congested = append(c.congested, w)
	}
	w.queue.push(t)
	w.waiting.Add(1)
	c.waiting.Add(1)
	backlog := t.Since.Sub(w.queue.since)
	c.dispatch(w, woken) // may wake t itself, as for MPS with headroom
	return Queued, backlog
}

// Release frees t's slot, if it has one, and passes it on.
func (c *Controller) Release(t *Ticket, woken *Wakeups) {
	if !t.HasSlot() {
		return
	}
	w := t.Window
	w.bytes.Add(-t.Bytes)
	if w.release(t); w.waiting.Load() > 0 {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.dispatch(w, woken)
	}
}

// Withdraw takes t out of its queue. It reports false where t has been woken,
// and its owner is about to be resumed.
func (c *Controller) Withdraw(t *Ticket) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if t.place == nil {
		return false
	}
	c.remove(t, false)
	return true
}

// Queued returns the length of a window's queue.
func (c *Controller) Queued(w *Window) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return w.queue.len
}

// dispatch admits what fits. A rank that finds no slot does not block the ones
// below, since an acknowledgement may have a slot that it may not.
func (c *Controller) dispatch(w *Window, woken *Wakeups) {
	for left := w.queue.occupied; left != 0; {
		rank := bits.TrailingZeros64(left)
		if t := w.queue.head(rank); w.acquire(t) {
			c.remove(t, true)
			woken.push(t)
			left = w.queue.occupied
		} else {
			left &^= 1 << rank
		}
	}
}

func (c *Controller) evictFor(t *Ticket, woken *Wakeups) bool {
	victim := c.victimByShare(t)
	if victim == nil {
		victim = c.victimByRank(t)
	}
	if victim != nil {
		c.remove(victim, false)
		woken.push(victim)
	}
	return victim != nil
}

// victimByShare takes from the producer with the longest queue, if that stays
// at least as long as t's. MPS is not evicted to even out shares.
func (c *Controller) victimByShare(t *Ticket) (victim *Ticket) {
	longest := t.Window.queue.len + 1
	for _, w := range c.congested {
		if w.queue.len > longest {
			if candidate, _ := w.queue.mostExpendable(); candidate.Tier != loss.MPS {
				victim, longest = candidate, w.queue.len
			}
		}
	}
	return victim
}

// victimByRank takes from a lower rank, or from a consumer of t's rank that has
// more queued. Only MPS may take from a producer whose queue is no longer than its own.
func (c *Controller) victimByRank(t *Ticket) (victim *Ticket) {
	own := &t.Window.queue
	rank, share := t.rank(), own.share(t)+1
	for _, w := range c.congested {
		if w.queue.lowestRank() < rank || w != t.Window && w.queue.len <= own.len && t.Tier != loss.MPS {
			continue
		}
		if candidate, length := w.queue.mostExpendable(); candidate.rank() > rank || length > share && w.queue.len >= own.len {
			victim, rank, share = candidate, candidate.rank(), length
		}
	}
	return victim
}

func (c *Controller) remove(t *Ticket, served bool) {
	w := t.Window
	w.queue.remove(t, served)
	w.waiting.Add(-1)
	c.waiting.Add(-1)
	if !served {
		w.bytes.Add(-t.Bytes)
	}
	if w.queue.len == 0 {
		i := slices.Index(c.congested, w)
		c.congested = slices.Delete(c.congested, i, i+1)
	}
}

// MostLookups bounds the requests that wait for the NRF. MPS may have as many again.
const MostLookups = 4096

// StartLookup reports whether a request may wait for the NRF, until EndLookup.
// Once half of the places are taken, no consumer gets more than an eighth.
func (c *Controller) StartLookup(from *Consumer, mps bool) bool {
	all, own := c.lookups.Add(1), from.lookups.Add(1)
	if mps && all <= 2*MostLookups || all <= MostLookups/2 || all <= MostLookups && own <= MostLookups/8 {
		return true
	}
	c.EndLookup(from)
	return false
}

// EndLookup gives back what StartLookup has granted.
func (c *Controller) EndLookup(from *Consumer) {
	c.lookups.Add(-1)
	from.lookups.Add(-1)
}
