package smppserver

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

// A receipt must never overtake the response that gives its message's ID, though
// it may leave by another bind or another node. So a submission takes a ticket
// before it is stored, the ticket closes once the response is written, and the
// receipt waits for that. On a shared store each node publishes its open tickets.
// A response is never written after its ticket's lifetime, so the tickets of a
// node that has died close by themselves.
const (
	ticketLifetime = 30 * time.Second
	// responseLead lets a client read the response on one connection before the
	// receipt comes on another.
	responseLead    = 50 * time.Millisecond
	publishInterval = 100 * time.Millisecond
)

func expiryOf(ticket int64) time.Time { return time.Unix(0, ticket).Add(ticketLifetime) }

// ticketState says that a node's tickets up to Last are closed, except Open.
type ticketState struct {
	Last int64   `json:"last"`
	Open []int64 `json:"open,omitempty"`
}

func (s *ticketState) isClosed(ticket int64) bool {
	_, open := slices.BinarySearch(s.Open, ticket)
	return ticket <= s.Last && !open
}

type tickets struct {
	m     *member.Member
	table *member.Table[ticketState]
	// changed holds one signal for the publisher.
	changed chan struct{}

	mu   sync.Mutex
	last int64
	open map[int64]struct{}
	// others has the latest state that was read of each node.
	others map[string]*ticketState
}

const maxNodes = 256

func newTickets(m *member.Member) *tickets {
	table := member.NewTable(m, member.Spec[ticketState]{Name: "smpp-responses", Expires: func(s *ticketState) time.Time { return expiryOf(s.Last) }})
	return &tickets{m: m, table: table, changed: make(chan struct{}, 1), last: time.Now().UnixNano(), open: map[int64]struct{}{}, others: map[string]*ticketState{}}
}

func (t *tickets) issue() int64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last = max(t.last+1, time.Now().UnixNano())
	t.open[t.last] = struct{}{}
	return t.last
}

func (t *tickets) close(tickets ...int64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, ticket := range tickets {
		delete(t.open, ticket)
	}
	signal(t.changed)
}

func (t *tickets) closeSoon(tickets []int64) {
	time.AfterFunc(responseLead, func() { t.close(tickets...) })
}

// closeAll is for when no session is left, and the node is about to exit.
func (t *tickets) closeAll(ctx context.Context) {
	t.mu.Lock()
	clear(t.open)
	t.mu.Unlock()
	t.publish(ctx)
}

// start publishes at once, which closes the tickets of this node's previous run.
func (t *tickets) start() {
	if !t.m.Store.Shared() {
		return
	}
	t.m.Go(func() {
		for ctx := t.m.Context(); ctx.Err() == nil; {
			t.publish(ctx)
			clock.Sleep(clock.OrSystem(nil), publishInterval, ctx.Done())
			select {
			case <-t.changed:
			case <-ctx.Done():
			}
		}
	})
}

func (t *tickets) publish(ctx context.Context) {
	if !t.m.Store.Shared() {
		return
	}
	t.mu.Lock()
	state := &ticketState{t.last, slices.Sorted(maps.Keys(t.open))}
	t.mu.Unlock()
	if _, err := t.table.Put(ctx, t.node(), state); err != nil {
		signal(t.changed)
	}
}

func (t *tickets) node() string { return t.m.Name }

// isClosed may read the store, for a ticket of another node.
func (t *tickets) isClosed(ctx context.Context, ticket apps.Ticket) bool {
	t.mu.Lock()
	_, open := t.open[ticket.Issued]
	known := t.others[ticket.Node]
	t.mu.Unlock()
	if ticket.Node == t.node() || !t.m.Store.Shared() {
		return !open
	}
	if time.Now().After(expiryOf(ticket.Issued)) || known != nil && known.isClosed(ticket.Issued) {
		return true
	}
	item, err := t.table.Get(ctx, ticket.Node)
	if err != nil || item.Value == nil {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.others) >= maxNodes {
		clear(t.others)
	}
	t.others[ticket.Node] = item.Value
	return item.Value.isClosed(ticket.Issued)
}
