// Package queue is the durable queue for whatever an NF must do later.
//
// A Queue is one kind of work. Its items are ordered within a key, by priority and
// then by arrival, and keys do not wait for each other. A push queue hands the
// first item of each key to a handler, on one member of the set at a time. A pull
// queue has no handler, and its items are fetched with Receive.
//
// A queue has four tables, in which all the records of a key share a shard:
//
//	items  key, position -> the item; due when it expires
//	ids    key, ID -> position, for items whose ID the caller chose
//	keys   key; due when a worker should next look at the key
//	mps    the same for keys with an MPS item, so that no backlog hides them
//
// Every write to an item of a push queue, other than by the key's worker, also
// overwrites the key's record, due at once. So producers read nothing and never
// conflict. The worker holds a lease on that record, and reschedules or deletes it
// only if it is unchanged. Memory is spent on the keys being worked on alone.
package queue

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Spec describes a queue of T. Only Name is required.
type Spec[T any] struct {
	// Name is unique among the queues of the NF type, such as "outbox".
	Name string
	// Handle makes one attempt at an item. Its context ends if the key's lease is
	// lost or the NF closes. An attempt whose result is lost in a crash is made again.
	// A panic is logged, and counts as Retry. Without Handle, the queue is a pull queue.
	Handle func(ctx context.Context, d *Delivery[T]) Result
	// Expire, if set, adds to the transaction that removes an expired item, as the
	// function given to Result.With does. No item expires during an attempt.
	Expire func(ctx context.Context, tx *member.Tx, item Item[T]) error

	// Workers bounds the keys that this member works on at one time (default 64).
	// As many again are kept for MPS.
	Workers int
	// MaxPerKey and MaxItems, unless 0, bound the items of one key and of all. An
	// MPS item may exceed the first by as much again, and the second by a tenth.
	// Members learn of each other's share of MaxItems once a second.
	MaxPerKey, MaxItems int
	// Backoff is the pause after Retry. Default: from a second to five minutes.
	Backoff Backoff

	// Format, Append and Decode are as in member.Spec. An item that cannot be read
	// is tried again later, since another member may be of a later version.
	Format byte
	Append func(data []byte, v *T) []byte
	Decode func(format byte, data []byte, v *T) error
}

// Backoff doubles from Min to Max.
type Backoff struct{ Min, Max time.Duration }

// After returns the pause after a number of failed attempts, less up to a fifth
// of it, so that keys that failed together part.
func (b Backoff) After(attempts int) time.Duration {
	pause := b.Min
	for ; attempts > 1 && pause < b.Max; attempts-- {
		pause *= 2
	}
	pause = min(pause, b.Max)
	return pause - rand.N(pause/5+1)
}

// Errors of an enqueue. None of them changes anything.
var (
	ErrDuplicate = errors.New("an item with this ID is waiting")
	ErrKeyFull   = errors.New("too many items are waiting for this destination")
	ErrFull      = errors.New("too many items are waiting")
)

const defaultWorkers = 64

// Queue is a durable queue of T. It is safe for concurrent use.
type Queue[T any] struct {
	m     *member.Member
	spec  Spec[T]
	codec member.Codec[T]
	// The names of the tables.
	items, ids, keys, mps string

	// latest is the time in the last position that this member gave out.
	latest    atomic.Int64
	size      sizeEstimate
	scheduler scheduler[T]
	receivers receivers
}

// New declares a queue, before the member starts.
func New[T any](m *member.Member, spec Spec[T]) *Queue[T] {
	spec.Workers = cmp.Or(spec.Workers, defaultWorkers)
	spec.Backoff.Min = cmp.Or(spec.Backoff.Min, time.Second)
	spec.Backoff.Max = max(cmp.Or(spec.Backoff.Max, 5*time.Minute), spec.Backoff.Min)
	name := store.GroupedPrefix + m.TableName(spec.Name)
	q := &Queue[T]{m: m, spec: spec, codec: member.Codec[T]{Format: spec.Format, Append: spec.Append, Decode: spec.Decode},
		items: name + ".items", ids: name + ".ids", keys: name + ".keys", mps: name + ".mps"}
	q.scheduler.init(q)
	m.OnStart(q.scheduler.start)
	promauto.With(m.Registerer).NewGaugeFunc(prometheus.GaugeOpts{
		Name: "sbiproxy_queue_items", Help: "Items that wait in a durable queue of the set.",
		ConstLabels: prometheus.Labels{"queue": m.TableName(spec.Name)},
	}, func() float64 { return float64(q.Size()) })
	return q
}

func (q *Queue[T]) pushes() bool { return q.spec.Handle != nil }

// Lock waits until no attempt at a key is under way on any member, and lets none
// start until the hold is released. If ctx ends first it fails with member.ErrBusy.
// A handler must not lock its own key.
func (q *Queue[T]) Lock(ctx context.Context, key string) (*member.Hold, error) {
	hold, _, err := q.m.Lock(ctx, store.Key{Table: q.keys, ID: key})
	return hold, err
}
