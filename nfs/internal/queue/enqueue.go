package queue

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Enqueue adds an item, in one round trip, and returns its ID. The item is durable
// once it returns nil.
func (q *Queue[T]) Enqueue(ctx context.Context, it Item[T]) (id string, err error) {
	tx := new(member.Tx)
	id = q.EnqueueTx(tx, it)
	return id, q.m.Commit(ctx, tx)
}

// EnqueueTx is Enqueue as a part of a transaction, whose commit returns its error.
func (q *Queue[T]) EnqueueTx(tx *member.Tx, it Item[T]) (id string) {
	duplicate := ErrDuplicate
	if tx.IsUnbounded() {
		duplicate = nil
	}
	if it.ID != "" && tx.Writes(q.idKey(it.Key, it.ID)) {
		tx.Fail(duplicate)
		return it.ID
	}
	return q.stage(tx, it, Item[T]{}, duplicate)
}

// Put enqueues an item, or replaces the one with its ID, which ends its backoff. It
// keeps its place unless Priority, Rank or NotBefore differ. An item that is replaced
// during an attempt stays in the queue, whatever the result.
func (q *Queue[T]) Put(ctx context.Context, it Item[T]) error {
	return q.m.Transact(ctx, func(tx *member.Tx) error { return q.PutTx(ctx, tx, it) })
}

// PutTx is Put as a part of a transaction.
func (q *Queue[T]) PutTx(ctx context.Context, tx *member.Tx, it Item[T]) error {
	old, err := q.find(ctx, it.Key, it.ID)
	if err == nil {
		q.stage(tx, it, old, store.ErrConflict)
	}
	return err
}

// stage adds to tx the writes of a new item, or of one in place of old. The commit
// fails with conflict if another writer has come first.
func (q *Queue[T]) stage(tx *member.Tx, given, old Item[T], conflict error) (id string) {
	it, err := q.prepare(given, old)
	isNew := old.version == store.Absent
	if err == nil && isNew && !tx.IsUnbounded() {
		err = q.checkSize(it.Priority)
	}
	if err != nil {
		tx.Fail(err)
		return given.ID
	}
	writes := make([]store.Write, 0, 3)
	if it.indexed {
		// The ID comes first, so that a duplicate is one even where the key is full.
		index := store.Write{Key: q.idKey(it.Key, it.ID), Record: store.Record{Value: []byte(it.position), Version: it.revision}}
		if old.indexed {
			index.Cond.Version = old.revision
		}
		writes = append(writes, index)
	}
	if !isNew && it.position != old.position {
		writes = append(writes, q.removal(&old)[0])
	}
	w := q.rewrite(&it)
	if isNew && !tx.IsUnbounded() {
		if w.MaxInGroup = q.spec.MaxPerKey; it.Priority == MPS {
			w.MaxInGroup *= 2
		}
	}
	writes = append(writes, w)
	stored := false
	tx.Add(member.Step{
		Refused: func(err error) error {
			switch {
			case errors.Is(err, store.ErrGroupFull):
				return ErrKeyFull
			case errors.Is(err, store.ErrConflict):
				return conflict
			}
			return err
		},
		Committed: func([]store.Write) {
			if stored = true; isNew {
				q.size.added.Add(1)
			}
		},
	}, writes...)
	q.touch(tx, it.Key, it.Priority, func() *Item[T] {
		if !stored || !isNew {
			return nil
		}
		return &it
	})
	return it.ID
}

// prepare returns an item as it will be stored.
func (q *Queue[T]) prepare(given, old Item[T]) (it Item[T], err error) {
	switch {
	case given.Key == "" || len(given.Key) > maxKeyBytes || strings.Contains(given.Key, store.GroupSeparator):
		return it, fmt.Errorf("%w: a queue's key has 1 to %d bytes and no NUL", store.ErrInvalid, maxKeyBytes)
	case len(given.ID) > maxIDBytes || given.Priority > MPS || given.Value == nil:
		return it, fmt.Errorf("%w: an item has a value, a priority up to %d and an ID of up to %d bytes", store.ErrInvalid, MPS, maxIDBytes)
	}
	now := q.m.Clock.Now()
	it = Item[T]{Key: given.Key, ID: given.ID, Priority: given.Priority, Rank: given.Rank, NotBefore: given.NotBefore, Expires: given.Expires,
		Enqueued: now, revision: store.NewVersion(), later: old.later}
	if old.version != store.Absent {
		it.Enqueued = old.Enqueued
	}
	if old.version != store.Absent && old.Priority == it.Priority && old.Rank == it.Rank && nanos(old.NotBefore) == nanos(it.NotBefore) {
		it.position, it.version = old.position, old.version
	} else {
		it.position = q.newPosition(&it, now)
	}
	if it.ID == "" {
		it.ID = it.position
	}
	it.indexed = it.ID != it.position
	it.payload, err = q.codec.Marshal(given.Value, old.payload)
	return it, err
}

// touch adds to tx what makes a worker or a receiver look at a key. If the key
// turns out to have been empty, the worker starts with what added returns.
func (q *Queue[T]) touch(tx *member.Tx, key string, priority Priority, added func() *Item[T]) {
	if !q.pushes() {
		tx.Add(member.Step{Committed: func([]store.Write) { q.receivers.notify(key) }})
		return
	}
	due := store.Record{Version: store.NewVersion(), Due: q.m.Clock.Now()}
	// A second touch gives the key another version, which voids the first one's item.
	first := !tx.Writes(store.Key{Table: q.keys, ID: key})
	writes := []store.Write{{Key: store.Key{Table: q.keys, ID: key}, Record: due, Cond: anyVersion}}
	if priority == MPS {
		writes = append(writes, store.Write{Key: store.Key{Table: q.mps, ID: key}, Record: due, Cond: anyVersion})
	}
	tx.Add(member.Step{Committed: func(writes []store.Write) {
		t := task[T]{key: key, priority: priority}
		if first && added != nil && writes[0].Created && priority != MPS {
			t.only, t.keyVersion = added(), due.Version
		}
		q.scheduler.submit(t)
	}}, writes...)
}

// sizeEstimate is the number of items at the last count, and what this member has
// added and removed since.
type sizeEstimate struct{ counted, added atomic.Int64 }

// recount reports whether the store has answered.
func (q *Queue[T]) recount(ctx context.Context) bool {
	added := q.size.added.Load()
	n, err := q.m.Batcher.Count(ctx, q.items, "")
	if err == nil {
		q.size.counted.Store(int64(n))
		q.size.added.Add(-added)
	}
	return err == nil
}

// Size returns about how many items the set holds, with no round trip.
func (q *Queue[T]) Size() int { return int(max(q.size.counted.Load()+q.size.added.Load(), 0)) }

func (q *Queue[T]) checkSize(priority Priority) error {
	limit := q.spec.MaxItems
	if priority == MPS {
		limit += (limit + 9) / 10
	}
	if limit > 0 && q.Size() >= limit {
		return ErrFull
	}
	return nil
}
