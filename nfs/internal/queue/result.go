package queue

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// Delivery is an item for a handler to attempt.
type Delivery[T any] struct {
	Item[T]
	// More says that another item of the key is ready behind this one.
	More bool

	hold *member.Hold
}

// Err is store.ErrLeaseLost once another member may have taken over the key. It
// costs no round trip. Ask it last thing before an act that must not happen twice.
func (d *Delivery[T]) Err() error { return d.hold.Err() }

// Result is how an attempt ended. If the store cannot record it, the queue keeps it
// in memory and does not repeat the attempt for that.
type Result struct {
	done, save bool
	at         time.Time
	with       func(context.Context, *member.Tx) error
}

// Done removes the item.
func Done() Result { return Result{done: true} }

// Retry tries the item again after the queue's backoff. Until then it holds up the
// items behind it, unless the key is woken.
func Retry() Result { return Result{} }

// RetryAt is Retry with a time. One that is not ahead means at once.
func RetryAt(t time.Time) Result { return Result{at: fromNanos(uint64(max(nanos(t), 1)))} }

// Save stores with a retry what the handler has changed in the Delivery's Value.
func (r Result) Save() Result {
	r.save = true
	return r
}

// With adds writes to the commit of the result, as in Member.Transact. The
// transaction is unbounded. It is dropped if the item was cancelled meanwhile. If
// build fails, and not by the store's fault, the item is attempted again later.
func (r Result) With(build func(ctx context.Context, tx *member.Tx) error) Result {
	r.with = build
	return r
}
