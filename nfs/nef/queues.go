package nef

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// queues are the kinds of work that wait. A key is the ID of a record in "devices".
type queues struct {
	// uplinks, results and statuses are notifications to applications: at least once,
	// and uplinks in order.
	uplinks, results, statuses deviceQueue[notification]
	// downlinks is the buffer: at most once, since device.Sending marks a packet before
	// it goes, in the write that counts it against the rate.
	downlinks deviceQueue[packet]
	// stored has the packets that an AMF keeps. They are never sent again.
	stored deviceQueue[storedPacket]
	// groupDeliveries is at least once. A member's result record keeps it from a second copy.
	groupDeliveries deviceQueue[groupDelivery]
	// releases are StatusNotifies to SMFs: at least once.
	releases deviceQueue[release]
	// expiries has a timer for each configuration that ends, by its ID: at least once.
	expiries *queue.Queue[struct{}]
	// subscriptions are to a UDM's reports of reachability: at least once.
	subscriptions *queue.Queue[subscription]
}

// queueSet has a bit for each deviceQueue. The bits are stored.
type queueSet uint

const (
	queuedUplinks queueSet = 1 << iota
	queuedResults
	queuedStatuses
	queuedDownlinks
	queuedStored
	queuedGroupDeliveries
	queuedReleases
)

// workers wait for the network, so there are many more of them than of cores.
const workers = 512

const minPause, maxPause = time.Second, 128 * time.Second

func (n *NEF) makeQueues() {
	pace := queue.Backoff{Min: minPause, Max: maxPause}
	notifications := func(q *deviceQueue[notification], name string, bit queueSet) {
		*q = deviceQueue[notification]{queue.New(n.m, queue.Spec[notification]{Name: name, Workers: workers, Backoff: pace,
			Handle: func(ctx context.Context, d *queue.Delivery[notification]) queue.Result {
				return n.sendNotification(ctx, *q, d)
			}}), bit}
	}
	notifications(&n.uplinks, "uplinks", queuedUplinks)
	notifications(&n.results, "results", queuedResults)
	notifications(&n.statuses, "statuses", queuedStatuses)
	n.downlinks = deviceQueue[packet]{queue.New(n.m, queue.Spec[packet]{Name: "downlinks", Workers: workers, Backoff: pace,
		Handle: n.sendBuffered, Expire: n.expireBuffered}), queuedDownlinks}
	n.stored = deviceQueue[storedPacket]{queue.New(n.m, queue.Spec[storedPacket]{Name: "stored", Handle: n.concludeStored}), queuedStored}
	n.groupDeliveries = deviceQueue[groupDelivery]{queue.New(n.m, queue.Spec[groupDelivery]{Name: "group-deliveries", Backoff: pace,
		Handle: n.advanceGroupDelivery}), queuedGroupDeliveries}
	n.releases = deviceQueue[release]{queue.New(n.m, queue.Spec[release]{Name: "releases", Workers: workers, Backoff: pace,
		Handle: n.sendRelease}), queuedReleases}
	n.expiries = queue.New(n.m, queue.Spec[struct{}]{Name: "expiries", Backoff: pace, Handle: n.expireConfiguration})
	n.subscriptions = queue.New(n.m, queue.Spec[subscription]{Name: "subscriptions", Backoff: pace, Handle: n.subscribeToReachability})
}

// retryAfter is the result of an attempt that the store has failed.
func (n *NEF) retryAfter(ctx context.Context, err error) queue.Result {
	if ctx.Err() == nil {
		n.m.Logger.Warn("queued work failed and will be tried again", zap.Error(err))
	}
	return queue.Retry()
}

// pauseSince grows with an item's age, which doubles the pauses with no count of attempts.
func pauseSince(created, now instant) time.Duration {
	return min(max(now.after(created), minPause), maxPause)
}

// deviceQueue is a queue that has a bit in device.Queued. The bit is set while the
// key has items: each addition rewrites the record, so it conflicts with an edit
// that has found the key empty. A bit that is left set costs a read.
type deviceQueue[T any] struct {
	*queue.Queue[T]
	bit queueSet
}

// queueChange is what an edit does to the key of one queue.
type queueChange struct {
	added   int
	removed []string
	// remains reports whether the store has an item that is not among removed.
	remains func() bool
	wake    func()
}

func (q deviceQueue[T]) changeIn(e *edit) *queueChange {
	if e.changes[q.bit] == nil {
		c := &queueChange{}
		c.remains = func() (found bool) {
			e.ok(q.each(e.ctx, e.id, e.device, len(c.removed)+1, func(item queue.Item[T]) bool {
				found = !slices.Contains(c.removed, item.ID)
				return !found
			}))
			return found
		}
		if e.changes == nil {
			e.changes = map[queueSet]*queueChange{}
		}
		e.changes[q.bit] = c
	}
	return e.changes[q.bit]
}

// finishQueues brings device.Queued up to date, and wakes the keys that were asked for.
func (e *edit) finishQueues() {
	for bit, c := range e.changes {
		if c.added > 0 {
			e.Queued |= bit
		} else if !c.remains() {
			e.Queued &^= bit
		}
		if c.wake != nil && e.Queued&bit != 0 {
			c.wake()
		}
	}
}

// each calls f with a record's items, in order, until it returns false.
func (q deviceQueue[T]) each(ctx context.Context, id recordID, d *device, page int, f func(queue.Item[T]) bool) error {
	for cursor := ""; d.Queued&q.bit != 0; {
		items, next, err := q.List(ctx, id.String(), cursor, page)
		for _, item := range items {
			if !f(item) {
				return nil
			}
		}
		if cursor = next; err != nil || cursor == "" {
			return err
		}
	}
	return nil
}

func (q deviceQueue[T]) all(ctx context.Context, id recordID, d *device) (values []*T, err error) {
	err = q.each(ctx, id, d, listPage, func(item queue.Item[T]) bool {
		values = append(values, item.Value)
		return true
	})
	return values, err
}

func (q deviceQueue[T]) size(ctx context.Context, id recordID, d *device) (int, error) {
	if d.Queued&q.bit == 0 {
		return 0, nil
	}
	return q.Len(ctx, id.String())
}

// length counts the record's items as they will be after the edit so far.
func (q deviceQueue[T]) length(e *edit) int {
	size, err := q.size(e.ctx, e.id, e.device)
	e.ok(err)
	c := q.changeIn(e)
	if len(c.removed) == 0 {
		c.remains = func() bool { return size > len(c.removed) } // which saves a read
	}
	return size + c.added - len(c.removed)
}

// get returns the value of an item, or nil.
func (q deviceQueue[T]) get(e *edit, itemID string) *T {
	item, err := q.Get(e.ctx, e.id.String(), itemID)
	e.ok(err)
	return item.Value
}

func (q deviceQueue[T]) add(e *edit, item queue.Item[T]) {
	item.Key = e.id.String()
	q.EnqueueTx(e.tx, item)
	q.changeIn(e).added++
}

// replace changes an item that is there.
func (q deviceQueue[T]) replace(e *edit, item queue.Item[T]) {
	item.Key = e.id.String()
	e.ok(q.PutTx(e.ctx, e.tx, item))
}

// cancel removes an item and returns its value, or nil if there was none.
func (q deviceQueue[T]) cancel(e *edit, itemID string) *T {
	item, err := q.CancelTx(e.ctx, e.tx, e.id.String(), itemID)
	if e.ok(err) && item.Value != nil {
		q.noteRemoval(e, itemID)
	}
	return item.Value
}

// noteRemoval is for an item that the queue itself removes in this transaction.
func (q deviceQueue[T]) noteRemoval(e *edit, itemID string) {
	c := q.changeIn(e)
	c.removed = append(c.removed, itemID)
}

// wake ends the key's backoff. That rewrites its first item, so it waits for the
// end of the edit, when it is known whether that item stays.
func (q deviceQueue[T]) wake(e *edit) {
	if e.Queued&q.bit == 0 {
		return
	}
	c, key, m := q.changeIn(e), e.id.String(), e.n.m
	c.wake = func() {
		if len(c.removed) == 0 {
			e.ok(q.WakeTx(e.ctx, e.tx, key))
			return
		}
		e.tx.OnCommit(func() { m.Go(func() { _ = q.Wake(m.Context(), key) }) }) // the backoff ends by itself too
	}
}

// done removes the item. The record is written only for the last of its key.
func (q deviceQueue[T]) done(n *NEF, d *queue.Delivery[T]) queue.Result {
	if d.More {
		return queue.Done()
	}
	return queue.Done().With(n.editing(parseRecordID(d.Key), func(e *edit) error {
		q.noteRemoval(e, d.ID)
		return member.ErrUnchanged
	}))
}

// postpone moves an item out of line, so that those behind it go on, and into to.
func (q deviceQueue[T]) postpone(n *NEF, d *queue.Delivery[T], to deviceQueue[T], created instant) queue.Result {
	return queue.Done().With(n.editing(parseRecordID(d.Key), func(e *edit) error {
		q.noteRemoval(e, d.ID)
		to.add(e, queue.Item[T]{Value: d.Value, NotBefore: e.now.add(pauseSince(created, e.now)).time()})
		return nil
	}))
}
