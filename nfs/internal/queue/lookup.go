package queue

import (
	"context"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Get returns an item, whose Value is nil if there is none.
func (q *Queue[T]) Get(ctx context.Context, key, id string) (Item[T], error) {
	it, err := q.find(ctx, key, id)
	if err != nil || it.version == store.Absent {
		return Item[T]{}, err
	}
	it.Value, err = q.codec.Unmarshal(it.payload)
	return it, err
}

// find is Get without the Value. An item that is absent has no version, but is
// indexed if a backup of a running store has left its record in ids behind.
func (q *Queue[T]) find(ctx context.Context, key, id string) (Item[T], error) {
	if len(id) == positionBytes {
		if it, err := q.at(ctx, key, id); err != nil || it.ID == id {
			return it, err
		}
	}
	var it Item[T]
	for previous := store.Absent; ; {
		index, err := q.m.Store.Get(ctx, q.idKey(key, id))
		if err != nil || index.Version == store.Absent {
			return Item[T]{}, err
		}
		if index.Version == previous {
			it.indexed, it.revision = true, index.Version
			return it, nil
		}
		if it, err = q.at(ctx, key, string(index.Value)); err != nil || it.revision == index.Version {
			return it, err
		}
		previous = index.Version // it may just have been replaced
	}
}

// at reads the item at a position, without its Value.
func (q *Queue[T]) at(ctx context.Context, key, position string) (Item[T], error) {
	id := key + store.GroupSeparator + position
	record, err := q.m.Store.Get(ctx, store.Key{Table: q.items, ID: id})
	if err != nil || record.Version == store.Absent {
		return Item[T]{}, err
	}
	return decodeItem[T](id, record)
}

// List returns a page of a key's items in their order, or of all items if key is "".
// Give "" as the first cursor; next is "" after the last page. It leaves out items
// that cannot be read.
func (q *Queue[T]) List(ctx context.Context, key, cursor string, limit int) (items []Item[T], next string, err error) {
	if key != "" {
		key += store.GroupSeparator
	}
	page, err := q.m.Store.List(ctx, q.items, key, cursor, limit)
	for _, entry := range page.Entries {
		if it, err := q.decode(entry.ID, entry.Record); err == nil {
			items = append(items, it)
		}
	}
	return items, page.Next, err
}

// Len counts the items of a key, or all items if key is "", in one round trip.
func (q *Queue[T]) Len(ctx context.Context, key string) (int, error) {
	return q.m.Batcher.Count(ctx, q.items, key)
}

// Cancel removes an item, and reports whether there was one. An attempt at it may
// be under way, unless the key is locked; its result is then dropped.
func (q *Queue[T]) Cancel(ctx context.Context, key, id string) (found bool, err error) {
	err = q.m.Transact(ctx, func(tx *member.Tx) error {
		it, err := q.find(ctx, key, id)
		if found = it.version != store.Absent; found {
			q.RemoveTx(tx.Unbounded(), it)
		}
		return err
	})
	return found && err == nil, err
}

// CancelTx is Cancel as a part of a transaction. It returns the item, as Get does.
func (q *Queue[T]) CancelTx(ctx context.Context, tx *member.Tx, key, id string) (Item[T], error) {
	it, err := q.Get(ctx, key, id)
	if err == nil && it.Value != nil {
		q.RemoveTx(tx, it)
	}
	return it, err
}

// RemoveTx removes an item that was read. If it has changed since, even by an
// attempt or a Receive, the commit fails with store.ErrConflict.
func (q *Queue[T]) RemoveTx(tx *member.Tx, it Item[T]) {
	q.stageRemoval(tx, &it)
	if q.pushes() {
		q.touch(tx, it.Key, it.Priority, nil)
	}
}

func (q *Queue[T]) stageRemoval(tx *member.Tx, it *Item[T]) {
	tx.Add(member.Step{Committed: func([]store.Write) { q.size.added.Add(-1) }}, q.removal(it)...)
}

// Remove removes items that were read, in one commit, except those that have been
// replaced since.
func (q *Queue[T]) Remove(ctx context.Context, items ...Item[T]) error {
	stale := false
	return q.m.Transact(ctx, func(tx *member.Tx) error {
		defer func() { stale = true }()
		for _, it := range items {
			if stale {
				current, err := q.at(ctx, it.Key, it.position)
				if err != nil {
					return err
				}
				if current.version == store.Absent || current.revision != it.revision {
					continue
				}
				it = current
			}
			q.RemoveTx(tx.Unbounded(), it)
		}
		return nil
	})
}

// Wake ends the backoff of a key in a push queue, and starts on it at once. If an
// attempt is under way on any member and asks for a retry, that is made at once.
// For a key with no item it costs one read.
func (q *Queue[T]) Wake(ctx context.Context, key string) error {
	err := q.m.Transact(ctx, func(tx *member.Tx) error { return q.WakeTx(ctx, tx.Unbounded(), key) })
	if errors.Is(err, store.ErrConflict) {
		return nil // the key is making progress
	}
	if err != nil && q.pushes() {
		q.scheduler.submit(task[T]{key: key, woken: true})
	}
	return err
}

// WakeTx is Wake as a part of a transaction.
func (q *Queue[T]) WakeTx(ctx context.Context, tx *member.Tx, key string) error {
	line, err := q.scan(ctx, key, q.m.Clock.Now())
	if len(line.ready) == 0 {
		return err
	}
	// The second may be one that the first has overtaken, and may outlast it.
	for i, it := range line.ready {
		if (i == 0 || !it.RetryAt.IsZero()) && !tx.Writes(store.Key{Table: q.items, ID: it.recordID()}) {
			it.RetryAt = time.Time{}
			tx.Add(member.Step{}, q.rewrite(&it))
		}
	}
	tx.OnCommit(func() { q.scheduler.resume(key) })
	q.touch(tx, key, line.ready[0].Priority, nil)
	return nil
}

// line is the front of a key's items.
type line[T any] struct {
	// ready is the first two whose NotBefore has come.
	ready []Item[T]
	// next is when the first of those that were passed over takes its place.
	next schedule
}

// schedule is when a worker should look at a key, and when for an MPS item. The
// zero time is never.
type schedule struct{ any, mps time.Time }

func (s *schedule) add(priority Priority, at time.Time) {
	if s.any.IsZero() || at.Before(s.any) {
		s.any = at
	}
	if priority == MPS && (s.mps.IsZero() || at.Before(s.mps)) {
		s.mps = at
	}
}

// scan reads the front of a key. Behind an item whose NotBefore is ahead there are
// only more such, up to the next priority.
func (q *Queue[T]) scan(ctx context.Context, key string, now time.Time) (l line[T], err error) {
	for cursor, more := "", true; more; more = cursor != "" {
		page, err := q.m.Store.List(ctx, q.items, key+store.GroupSeparator, cursor, 2)
		if err != nil {
			return line[T]{}, err
		}
		cursor = page.Next
		for _, entry := range page.Entries {
			it, err := decodeItem[T](entry.ID, entry.Record)
			switch {
			case err != nil:
				l.next.add(Normal, now.Add(q.spec.Backoff.Max))
				q.warn("a queued item is passed over", err)
			case it.NotBefore.After(now):
				if l.next.add(it.Priority, it.NotBefore); cursor != "" {
					cursor = max(cursor, it.afterPriority())
				}
			default:
				if l.ready = append(l.ready, it); len(l.ready) == 2 {
					return l, nil
				}
			}
		}
	}
	return l, nil
}
