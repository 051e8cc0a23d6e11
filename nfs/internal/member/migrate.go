package member

import (
	"context"
	"errors"
	"strconv"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	migrationPage = 256
	// migrators are enough to share commits, and leave the store to requests too.
	migrators      = 64
	migrationPause = 5 * time.Second
)

func (t *Table[T]) outdated(record store.Record) bool {
	return t.spec.Migrate != nil && len(record.Value) > 0 && record.Value[0] < t.spec.Format
}

// migrate converts a record of an earlier format, and returns what is stored then.
func (t *Table[T]) migrate(ctx context.Context, id string, record store.Record) (store.Record, error) {
	for attempt := 1; t.outdated(record); attempt++ {
		tx := new(Tx).Unbounded()
		value, err := t.spec.Migrate(ctx, tx, id, record.Value[0], record.Value[1:])
		if err != nil {
			return store.Record{}, &unreadableError{t.name, err}
		}
		converted := t.Under(nil).stage(ctx, tx, Item[T]{ID: id}, value, store.Condition{Version: record.Version})
		if err = t.m.Commit(ctx, tx); errors.Is(err, store.ErrInvalid) {
			return store.Record{}, &unreadableError{t.name, err}
		} else if !errors.Is(err, store.ErrConflict) || attempt == maxAttempts {
			return converted, err
		}
		if record, err = t.m.Store.Get(ctx, t.key(id)); err != nil {
			return store.Record{}, err
		}
	}
	return record, nil
}

// migrateAll converts the records that no request has read, and then notes in the
// store that it has, so that later starts read nothing. It repeats until it
// succeeds, and waits while members run that could not read the result.
func (t *Table[T]) migrateAll() {
	for {
		if !t.m.roster.mixed.Load() {
			err := t.sweep(t.m.ctx)
			if err == nil || t.m.ctx.Err() != nil {
				return
			}
			t.m.Logger.Warn("stored records are not all converted yet", zap.String("table", t.name), zap.Error(err))
		}
		if !clock.Sleep(t.m.Clock, migrationPause, t.m.ctx.Done()) {
			return
		}
	}
}

func (t *Table[T]) sweep(ctx context.Context) error {
	mark := store.Key{Table: store.MigrationsTable, ID: t.name + "/" + strconv.Itoa(int(t.spec.Format))}
	if done, err := t.m.Store.Get(ctx, mark); err != nil || done.Version != store.Absent {
		return err
	}
	converted, seen := 0, 0
	for cursor, more := "", true; more; more = cursor != "" {
		page, err := t.m.Store.List(ctx, t.name, "", cursor, migrationPage)
		if err != nil {
			return err
		}
		var group errgroup.Group
		group.SetLimit(migrators)
		for _, entry := range page.Entries {
			if t.outdated(entry.Record) {
				converted++
				group.Go(func() error {
					_, err := t.migrate(ctx, entry.ID, entry.Record)
					return t.skipUnreadable(err)
				})
			}
		}
		if err := errors.Join(group.Wait(), ctx.Err()); err != nil {
			return err
		}
		cursor, seen = page.Next, seen+len(page.Entries)
	}
	if converted > 0 {
		t.m.Logger.Info("stored records were converted to the current format", zap.String("table", t.name), zap.Int("records", converted))
	}
	if seen == 0 {
		return nil
	}
	return t.m.Store.Put(ctx, mark, store.Record{Version: store.NewVersion()}, store.Condition{AnyVersion: true})
}
