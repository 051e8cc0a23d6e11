package admission

import (
	"container/list"
	"math/bits"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

// Ticket is one request's claim on a Window. From the time it is queued until its
// owner is resumed or has withdrawn it, it belongs to the Controller's lock.
type Ticket struct {
	Owner    any
	Window   *Window
	Flow     Flow
	Priority sbi.Priority
	// Completes is set on the acknowledgement of a transfer, which may borrow the
	// slot of a request that Lends. Finishing puts it ahead of new work.
	Completes, Finishing, Lends bool
	NoWait                      bool
	slot                        slot
	shard                       uint8 // that the slot is counted in
	Tier                        loss.Tier
	// Bytes is what the request holds of the buffers.
	Bytes int64
	Since time.Time

	// place is set while the ticket is queued.
	place     *list.Element
	nextWoken *Ticket
}

// HasSlot tells a woken ticket that is admitted from one that is evicted.
func (t *Ticket) HasSlot() bool { return t.slot != noSlot }

const ranks = 2 * (int(sbi.LowestPriority) + 1)

// rank puts acknowledgements ahead of the new work of their priority. 0 goes first.
func (t *Ticket) rank() int {
	if t.Finishing {
		return 2 * int(t.Priority)
	}
	return 2*int(t.Priority) + 1
}

// Flow tells consumers apart. Several NFs may share an address, so the User-Agent counts too.
type Flow struct{ Name, Agent string }

// queue holds the tickets of one window: strictly by rank, by turns among the
// consumers of a rank, and in order of arrival for each.
type queue struct {
	len    int
	levels map[int]*level
	// occupied has a bit for each rank in levels.
	occupied uint64
	// since is when the queue was last empty.
	since time.Time
}

type level struct {
	flows map[Flow]*flow
	turns list.List
}

type flow struct {
	tickets list.List
	turn    *list.Element
}

func (q *queue) push(t *Ticket) {
	if q.occupied == 0 {
		q.levels, q.since = map[int]*level{}, t.Since
	}
	l := q.levels[t.rank()]
	if l == nil {
		l = &level{flows: map[Flow]*flow{}}
		q.levels[t.rank()] = l
		q.occupied |= 1 << t.rank()
	}
	f := l.flows[t.Flow]
	if f == nil {
		f = &flow{}
		l.flows[t.Flow], f.turn = f, l.turns.PushBack(f)
	}
	t.place = f.tickets.PushBack(t)
	q.len++
}

// remove takes t out. Where it was served, its consumer goes to the back.
func (q *queue) remove(t *Ticket, served bool) {
	l := q.levels[t.rank()]
	f := l.flows[t.Flow]
	f.tickets.Remove(t.place)
	t.place = nil
	q.len--
	switch {
	case f.tickets.Len() == 0:
		l.turns.Remove(f.turn)
		delete(l.flows, t.Flow)
	case served:
		l.turns.MoveToBack(f.turn)
	}
	if len(l.flows) == 0 {
		delete(q.levels, t.rank())
		q.occupied &^= 1 << t.rank()
	}
}

func (q *queue) head(rank int) *Ticket {
	return q.levels[rank].turns.Front().Value.(*flow).tickets.Front().Value.(*Ticket)
}

func (q *queue) lowestRank() int { return ranks - 1 - bits.LeadingZeros64(q.occupied) }

// mostFlowsCompared bounds the search for the consumer with the most queued.
const mostFlowsCompared = 64

// mostExpendable returns the newest ticket of the longest flow of the lowest
// rank, and the length of that flow.
func (q *queue) mostExpendable() (*Ticket, int) {
	var longest *list.List
	turn := q.levels[q.lowestRank()].turns.Front()
	for i := 0; turn != nil && i < mostFlowsCompared; i, turn = i+1, turn.Next() {
		if tickets := &turn.Value.(*flow).tickets; longest == nil || tickets.Len() > longest.Len() {
			longest = tickets
		}
	}
	return longest.Back().Value.(*Ticket), longest.Len()
}

// share counts the tickets that t's consumer has queued at t's rank.
func (q *queue) share(t *Ticket) int {
	if l := q.levels[t.rank()]; l != nil && l.flows[t.Flow] != nil {
		return l.flows[t.Flow].tickets.Len()
	}
	return 0
}

// Wakeups lists, in order, the tickets whose owners have to be resumed.
type Wakeups struct{ first, last *Ticket }

func (w *Wakeups) push(t *Ticket) { w.Join(Wakeups{t, t}) }

// Join appends another list.
func (w *Wakeups) Join(more Wakeups) {
	switch {
	case more.first == nil:
	case w.first == nil:
		*w = more
	default:
		w.last.nextWoken, w.last = more.first, more.last
	}
}

// Pop removes the first ticket, or returns nil.
func (w *Wakeups) Pop() *Ticket {
	t := w.first
	if t != nil {
		w.first, t.nextWoken = t.nextWoken, nil
	}
	return t
}
