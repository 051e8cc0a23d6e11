package proxy

import (
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// admission holds the queues of all gates under one bound. Its lock is taken
// only while some window is full.
type admission struct {
	waiting atomic.Int32

	mu sync.Mutex
	// congested lists the gates that have a queue.
	congested []*gate
}

type verdict uint8

const (
	admitted verdict = iota
	queued
	turnedAway
)

// enter admits, queues or turns away a ticket. For one that is queued it also
// returns how long the queue has stood.
func (a *admission) enter(t *ticket, limit int, woken *wakeups) (verdict, time.Duration) {
	g := t.gate
	if g.waiting.Load() == 0 && g.acquire(t) || t.completes && g.take(onLoan, t) {
		return admitted, 0
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	// From here on a release looks at the queue, so no free slot can be missed.
	g.waiting.Add(1)
	defer g.waiting.Add(-1)
	if int(a.waiting.Load()) >= limit {
		a.dispatch(g, woken)
		if g.acquire(t) {
			return admitted, 0
		}
		if int(a.waiting.Load()) >= limit && !a.evictFor(t, woken) {
			return turnedAway, 0
		}
	}
	if g.queue.occupied == 0 {
		a.congested = append(a.congested, g)
	}
	g.queue.push(t)
	g.waiting.Add(1)
	a.waiting.Add(1)
	backlog := t.since.Sub(g.queue.since)
	a.dispatch(g, woken) // may wake t itself, as for MPS with headroom
	return queued, backlog
}

// release frees t's slot and passes it on.
func (a *admission) release(t *ticket, woken *wakeups) {
	g := t.gate
	if g.release(t); g.waiting.Load() > 0 {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.dispatch(g, woken)
	}
}

// withdraw reports false where t has been woken, and its owner is about to be resumed.
func (a *admission) withdraw(t *ticket) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if t.place == nil {
		return false
	}
	a.remove(t, false)
	return true
}

// dispatch admits what fits. A rank that finds no slot does not block the ones
// below, since an acknowledgement may have a slot that it may not.
func (a *admission) dispatch(g *gate, woken *wakeups) {
	for left := g.queue.occupied; left != 0; {
		rank := bits.TrailingZeros64(left)
		if t := g.queue.head(rank); g.acquire(t) {
			a.remove(t, true)
			woken.push(t)
			left = g.queue.occupied
		} else {
			left &^= 1 << rank
		}
	}
}

// evictFor makes room for t at the cost of a lower rank, or of a consumer of
// the same rank that has more than its share.
func (a *admission) evictFor(t *ticket, woken *wakeups) bool {
	var victim *ticket
	rank, share := t.rank, t.gate.queue.share(t)+1
	for _, g := range a.congested {
		if g.queue.lowestRank() < rank {
			continue
		}
		if candidate, length := g.queue.mostExpendable(); candidate.rank > rank || length > share {
			victim, rank, share = candidate, candidate.rank, length
		}
	}
	if victim != nil {
		a.remove(victim, false)
		woken.push(victim)
	}
	return victim != nil
}

func (a *admission) remove(t *ticket, served bool) {
	g := t.gate
	g.queue.remove(t, served)
	g.waiting.Add(-1)
	a.waiting.Add(-1)
	if g.queue.occupied == 0 {
		i := slices.Index(a.congested, g)
		a.congested = slices.Delete(a.congested, i, i+1)
	}
}
