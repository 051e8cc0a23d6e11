package queue

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	repairPage = 256
	repairers  = 32
)

// repairAfterImport gives items the records in keys and ids that they lack. A backup
// of a store in use reads the tables one after another, so it can hold an item that
// no worker would ever look at. If this fails, the next start tries again.
func (q *Queue[T]) repairAfterImport() {
	ctx, key := q.m.Context(), store.Key{Table: store.MigrationsTable, ID: q.items}
	mark, err := q.m.Store.Get(ctx, key)
	if err != nil || mark.Version == store.Absent {
		return
	}
	for cursor, more := "", true; more && err == nil; more = cursor != "" {
		var page store.Page
		page, err = q.m.Store.List(ctx, q.items, "", cursor, repairPage)
		var group errgroup.Group
		group.SetLimit(repairers)
		for _, entry := range page.Entries {
			if it, err := decodeItem[T](entry.ID, entry.Record); err == nil {
				group.Go(func() error { return q.repair(ctx, it) })
			}
		}
		cursor, err = page.Next, errors.Join(err, group.Wait(), ctx.Err())
	}
	if err == nil {
		err = q.m.Store.Delete(ctx, key, store.Condition{Version: mark.Version})
	}
	if err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrConflict) {
		q.warn("imported items are not all checked yet", err)
	}
}

func (q *Queue[T]) repair(ctx context.Context, it Item[T]) error {
	tx := new(member.Tx).Unbounded()
	lacks := func(key store.Key) bool {
		record, err := q.m.Store.Get(ctx, key)
		tx.Fail(err)
		return err == nil && record.Version == store.Absent
	}
	index := q.idKey(it.Key, it.ID)
	unindexed := it.indexed && lacks(index)
	if unindexed {
		tx.Add(member.Step{}, q.rewrite(&it), store.Write{Key: index, Record: store.Record{Value: []byte(it.position), Version: it.revision}})
	}
	if q.pushes() && (unindexed || lacks(store.Key{Table: q.keys, ID: it.Key})) {
		q.touch(tx, it.Key, it.Priority, nil)
	}
	if err := q.m.Commit(ctx, tx); !errors.Is(err, store.ErrConflict) {
		return err
	}
	return nil // the item is in use
}
