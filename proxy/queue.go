package proxy

import (
	"container/list"
	"math/bits"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// ticket is one request's claim on a gate. From the time it is queued until its
// owner is resumed or has withdrawn it, it belongs to the admission's lock.
type ticket struct {
	owner                 *exchange
	gate                  *gate
	rank                  int
	flow                  flowKey
	mps, completes, lends bool
	since                 time.Time

	slot slot
	// place is set while the ticket is queued.
	place     *list.Element
	nextWoken *ticket
}

const ranks = 2 * (int(sbi.LowestPriority) + 1)

// rankOf puts acknowledgements ahead of the new work of their priority. 0 goes first.
func rankOf(priority sbi.Priority, finishing bool) int {
	if finishing {
		return 2 * int(priority)
	}
	return 2*int(priority) + 1
}

// flowKey tells consumers apart for fairness. Several NFs may share an address.
type flowKey struct{ consumer, agent string }

// queue holds the tickets of one gate: strictly by rank, by turns among the
// consumers of a rank, and in order of arrival for each.
type queue struct {
	levels map[int]*level
	// occupied has a bit for each rank in levels.
	occupied uint64
	// since is when the queue was last empty.
	since time.Time
}

type level struct {
	flows map[flowKey]*flow
	turns list.List
}

type flow struct {
	tickets list.List
	turn    *list.Element
}

func (q *queue) push(t *ticket) {
	if q.occupied == 0 {
		q.levels, q.since = map[int]*level{}, t.since
	}
	l := q.levels[t.rank]
	if l == nil {
		l = &level{flows: map[flowKey]*flow{}}
		q.levels[t.rank] = l
		q.occupied |= 1 << t.rank
	}
	f := l.flows[t.flow]
	if f == nil {
		f = &flow{}
		l.flows[t.flow], f.turn = f, l.turns.PushBack(f)
	}
	t.place = f.tickets.PushBack(t)
}

// remove takes t out. Where it was served, its consumer goes to the back.
func (q *queue) remove(t *ticket, served bool) {
	l := q.levels[t.rank]
	f := l.flows[t.flow]
	f.tickets.Remove(t.place)
	t.place = nil
	switch {
	case f.tickets.Len() == 0:
		l.turns.Remove(f.turn)
		delete(l.flows, t.flow)
	case served:
		l.turns.MoveToBack(f.turn)
	}
	if len(l.flows) == 0 {
		delete(q.levels, t.rank)
		q.occupied &^= 1 << t.rank
	}
}

func (q *queue) head(rank int) *ticket {
	return q.levels[rank].turns.Front().Value.(*flow).tickets.Front().Value.(*ticket)
}

func (q *queue) lowestRank() int { return ranks - 1 - bits.LeadingZeros64(q.occupied) }

// mostFlowsCompared bounds the search for the consumer with the most queued.
const mostFlowsCompared = 64

// mostExpendable returns the newest ticket of the longest flow of the lowest
// rank, and the length of that flow.
func (q *queue) mostExpendable() (*ticket, int) {
	var longest *list.List
	turn := q.levels[q.lowestRank()].turns.Front()
	for i := 0; turn != nil && i < mostFlowsCompared; i, turn = i+1, turn.Next() {
		if tickets := &turn.Value.(*flow).tickets; longest == nil || tickets.Len() > longest.Len() {
			longest = tickets
		}
	}
	return longest.Back().Value.(*ticket), longest.Len()
}

// share counts the tickets that t's consumer has queued at t's rank.
func (q *queue) share(t *ticket) int {
	if l := q.levels[t.rank]; l != nil && l.flows[t.flow] != nil {
		return l.flows[t.flow].tickets.Len()
	}
	return 0
}

// wakeups lists, in order, the tickets whose owners have to be resumed.
type wakeups struct{ first, last *ticket }

func (w *wakeups) push(t *ticket) { w.join(wakeups{t, t}) }

func (w *wakeups) join(more wakeups) {
	switch {
	case more.first == nil:
	case w.first == nil:
		*w = more
	default:
		w.last.nextWoken, w.last = more.first, more.last
	}
}

func (w *wakeups) pop() *ticket {
	t := w.first
	if t != nil {
		w.first, t.nextWoken = t.nextWoken, nil
	}
	return t
}
