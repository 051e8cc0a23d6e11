package queue

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestMain(m *testing.M) { testenv.RunWithoutLeaks(m) }

// link is one member's way to a store in memory that several share.
type link struct {
	store.Batcher
	// fault, if set, is asked about each batch: for an error before it and one after.
	fault atomic.Pointer[func(*store.Batch) (before, after error)]
	dead  atomic.Bool
	calls atomic.Int64
}

func newLink(s store.Store) *link { return &link{Batcher: store.AsBatcher(s)} }

func (l *link) Shared() bool { return true }

func (l *link) failWith(f func(*store.Batch) (before, after error)) { l.fault.Store(&f) }

func (l *link) Apply(ctx context.Context, b *store.Batch) error {
	l.calls.Add(1)
	var before, after error
	if f := l.fault.Load(); f != nil {
		before, after = (*f)(b)
	}
	if l.dead.Load() {
		before = store.ErrUnavailable
	}
	if before != nil {
		return before
	}
	return errors.Join(l.Batcher.Apply(ctx, b), after)
}

func (l *link) Acquire(ctx context.Context, lease store.Lease, ttl time.Duration) (string, store.Record, error) {
	if l.calls.Add(1); l.dead.Load() {
		return "", store.Record{}, store.ErrUnavailable
	}
	return l.Batcher.Acquire(ctx, lease, ttl)
}

func (l *link) List(ctx context.Context, table, prefix, cursor string, limit int) (store.Page, error) {
	l.calls.Add(1)
	return l.Batcher.List(ctx, table, prefix, cursor, limit)
}

func (l *link) Renew(ctx context.Context, leases []store.Lease, ttl time.Duration) []error {
	if l.dead.Load() {
		return slices.Repeat([]error{store.ErrUnavailable}, len(leases))
	}
	return l.Batcher.Renew(ctx, leases, ttl)
}

func (l *link) Release(ctx context.Context, lease store.Lease) error {
	if l.calls.Add(1); l.dead.Load() {
		return store.ErrUnavailable
	}
	return l.Batcher.Release(ctx, lease)
}

// node is a member with a push queue, a pull queue and a table of counters.
type node struct {
	nf nfs.NF
	*Queue[string]
	inbox  *Queue[string]
	counts *member.Table[int]
	t      testing.TB
}

func newMember(name string, s store.Store) *member.Member {
	return member.New(sbi.NFTypeNEF, nfs.Options{InstanceID: name, APIRoot: sbi.APIRoot{Scheme: "http", Authority: name}, Store: s})
}

func start(t testing.TB, name string, s store.Store, spec Spec[string]) *node {
	m := newMember(name, s)
	spec.Name = "work"
	n := &node{t: t, Queue: New(m, spec), inbox: New(m, Spec[string]{Name: "inbox"}), counts: member.NewTable(m, member.Spec[int]{Name: "counts"})}
	n.nf = m.Start(member.Service{})
	t.Cleanup(n.nf.Close)
	return n
}

func item(key, value string) Item[string] { return Item[string]{Key: key, Value: &value} }

func named(key, id string) Item[string] { return Item[string]{Key: key, ID: id, Value: &id} }

func (n *node) add(items ...Item[string]) {
	n.t.Helper()
	for _, it := range items {
		_, err := n.Enqueue(context.Background(), it)
		want(n.t, err, nil)
	}
}

// count adds 1 to a counter as a part of a transaction.
func (n *node) count(id string) func(context.Context, *member.Tx) error {
	return func(ctx context.Context, tx *member.Tx) error {
		read, err := n.counts.Get(ctx, id)
		next := 1
		if read.Value != nil {
			next += *read.Value
		}
		n.counts.SwapTx(tx, read, &next)
		return err
	}
}

func (n *node) counted(id string) int {
	read, err := n.counts.Get(context.Background(), id)
	if want(n.t, err, nil); read.Value == nil {
		return 0
	}
	return *read.Value
}

// leftovers counts the records in the tables of all queues.
func leftovers(t testing.TB, s store.Store) (n int) {
	tables, err := s.Tables(context.Background())
	want(t, err, nil)
	for name, records := range tables {
		if len(name) > len(store.GroupedPrefix) && name[:len(store.GroupedPrefix)] == store.GroupedPrefix {
			n += records
		}
	}
	return n
}

// journal is what handlers have seen.
type journal struct {
	mu      sync.Mutex
	entries []string
}

func (j *journal) note(entry string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, entry)
}

func (j *journal) take() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	entries := j.entries
	j.entries = nil
	return entries
}

func (j *journal) want(t testing.TB, entries ...string) {
	t.Helper()
	if got := j.take(); !slices.Equal(got, entries) {
		t.Fatalf("the handlers saw %q, want %q", got, entries)
	}
}

// handler notes each value, and answers what decide says.
func (j *journal) handler(decide func(*Delivery[string]) Result) func(context.Context, *Delivery[string]) Result {
	return func(_ context.Context, d *Delivery[string]) Result {
		j.note(*d.Value)
		return decide(d)
	}
}

func succeed(*Delivery[string]) Result { return Done() }

func want(t testing.TB, got, wanted error) {
	t.Helper()
	if !errors.Is(got, wanted) {
		t.Fatalf("got error %v, want %v", got, wanted)
	}
}

func equal[T comparable](t testing.TB, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("%s: got %v, want %v", what, got, wanted)
	}
}
