package member

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	expiryBatch = 256
	// unreadablePause is how long a due record rests if it cannot be read.
	unreadablePause = time.Minute
)

// removeExpired deals with the records that the store reports as due, and reports
// whether it is working off a backlog. It needs no lock: a record can be removed only
// once. The store logs its own failures, and the next poll tries again.
func (t *Table[T]) removeExpired(bool) (again bool) {
	if t.m.Draining() || t.spec.Migrate != nil && t.m.roster.mixed.Load() {
		return false
	}
	ids, _ := t.m.Store.Due(t.m.ctx, t.name, t.m.Clock.Now(), expiryBatch)
	var removed atomic.Int32
	var group sync.WaitGroup
	for _, id := range ids {
		group.Go(func() {
			if t.removeIfExpired(id) {
				removed.Add(1)
			}
		})
	}
	group.Wait()
	return removed.Load() >= expiryBatch/2
}

// removeIfExpired reports whether the record is due no more.
func (t *Table[T]) removeIfExpired(id string) bool {
	ctx, key := t.m.ctx, t.key(id)
	record, err := t.m.Store.Get(ctx, key)
	if err != nil {
		return false
	}
	item, err := t.load(ctx, id, record)
	unchanged := store.Condition{Version: item.Version}
	switch _, unreadable := errors.AsType[*unreadableError](err); {
	case unreadable:
		record.Due, unchanged.Version = t.m.Clock.Now().Add(unreadablePause), record.Version
		err = t.m.Store.Put(ctx, key, record, unchanged)
	case err != nil || item.Version == store.Absent:
	case item.Value == nil:
		err = t.m.Store.Delete(ctx, key, unchanged)
	case item.Version == record.Version && t.reached(record.Due):
		// An earlier version made it due for work that a queue does now.
		record.Due = timeOf(t.spec.Expires, item.Value)
		err = t.m.Store.Put(ctx, key, record, unchanged)
	}
	return err == nil
}
