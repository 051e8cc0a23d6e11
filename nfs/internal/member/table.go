package member

import (
	"cmp"
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Spec describes a table of T. Only Name is required.
type Spec[T any] struct {
	// Name is unique within the NF type, such as "contexts".
	Name string
	// Format is the first byte of each record that is written (default 1). A
	// record of a later format is refused, not misread.
	Format byte
	// Append and Decode default to encoding/json. Decode reads every format up
	// to Format, and may keep but not change data.
	Append func(data []byte, v *T) []byte
	Decode func(format byte, data []byte, v *T) error
	// Migrate, if set, converts a record of an earlier format, when it is first
	// read or in a sweep at the start. What it adds to tx commits with the new
	// value; nil deletes. It may be called again, so it has no other effect.
	Migrate func(ctx context.Context, tx *Tx, id string, format byte, data []byte) (*T, error)

	// Expires says when a value ceases to exist, silently: the zero time for never.
	Expires func(*T) time.Time

	// View, if set, shows the table in the admin API. Its result marshals to JSON.
	View func(*T) any
}

// Table is a table of typed records.
type Table[T any] struct {
	*tableState[T]
	fence *Hold
}

type tableState[T any] struct {
	m        *Member
	name     string
	spec     Spec[T]
	codec    Codec[T]
	updating keyLocks
}

// Item is a record. Value is the caller's own, and nil if there is no record.
type Item[T any] struct {
	ID      string
	Value   *T
	Version store.Version
	// stored is the record, if it may have members that Value lacks.
	stored []byte
}

// NewTable declares a table, before the member starts.
func NewTable[T any](m *Member, spec Spec[T]) *Table[T] {
	spec.Format = cmp.Or(spec.Format, 1)
	name := m.TableName(spec.Name)
	t := &Table[T]{tableState: &tableState[T]{m: m, name: name, spec: spec, codec: Codec[T]{spec.Format, spec.Append, spec.Decode}}}
	m.leases.tables = append(m.leases.tables, name)
	if spec.View != nil {
		m.collections[spec.Name] = t
	}
	if spec.Migrate != nil {
		m.OnStart(func() { m.Go(t.migrateAll) })
	}
	// A record of an earlier format may be due for work, which then goes to a queue.
	if spec.Expires != nil || spec.Migrate != nil {
		m.OnStart(func() { m.Poll(t.removeExpired) })
	}
	return t
}

// Under returns the table with its writes fenced by a hold: once that is lost
// they fail with store.ErrLeaseLost. They must be to the hold's own ID, though
// the hold may be of another table.
func (t *Table[T]) Under(h *Hold) *Table[T] { return &Table[T]{t.tableState, h} }

func (t *Table[T]) key(id string) store.Key { return store.Key{Table: t.name, ID: id} }

// Get reads a record, in one round trip.
func (t *Table[T]) Get(ctx context.Context, id string) (Item[T], error) {
	record, err := t.m.Store.Get(ctx, t.key(id))
	if err != nil {
		return Item[T]{}, err
	}
	readCacheOf(ctx).note(t.key(id), record)
	return t.load(ctx, id, record)
}

// List reads a page of the records whose IDs start with prefix, in their order.
// A page may be short; next is "" after the last. It leaves out records that cannot be read.
func (t *Table[T]) List(ctx context.Context, prefix, cursor string, limit int) (items []Item[T], next string, err error) {
	page, err := t.m.Store.List(ctx, t.name, prefix, cursor, limit)
	if err != nil {
		return nil, "", err
	}
	for _, entry := range page.Entries {
		item, err := t.load(ctx, entry.ID, entry.Record)
		if err = t.skipUnreadable(err); err != nil {
			return nil, "", err
		}
		if item.Value != nil {
			items = append(items, item)
		}
	}
	return items, page.Next, nil
}

func (t *Table[T]) skipUnreadable(err error) error {
	if _, ok := errors.AsType[*unreadableError](err); !ok {
		return err
	}
	t.m.Logger.Warn("a record is skipped", zap.Error(err))
	return nil
}

// Put writes a value whatever was there, in one round trip. Nil deletes.
func (t *Table[T]) Put(ctx context.Context, id string, value *T) (Item[T], error) {
	return t.write(ctx, new(Tx), Item[T]{ID: id}, value, store.Condition{AnyVersion: true})
}

// Swap replaces what was read with a value, in one round trip, or fails with
// store.ErrConflict. Nil deletes; Item{ID: id} creates.
func (t *Table[T]) Swap(ctx context.Context, read Item[T], value *T) (Item[T], error) {
	return t.write(ctx, new(Tx), read, value, store.Condition{Version: read.Version})
}

// PutTx is Put as a part of a transaction.
func (t *Table[T]) PutTx(tx *Tx, id string, value *T) {
	t.stage(context.Background(), tx, Item[T]{ID: id}, value, store.Condition{AnyVersion: true})
}

// SwapTx is Swap as a part of a transaction.
func (t *Table[T]) SwapTx(tx *Tx, read Item[T], value *T) {
	t.stage(context.Background(), tx, read, value, store.Condition{Version: read.Version})
}

// ErrUnchanged, from the function given to Update, ends it with no write and no error.
var ErrUnchanged = errors.New("nothing to change")

// maxAttempts bounds the tries of a read-modify-write that other nodes keep beating.
const maxAttempts = 32

// Update reads a record and writes what change returns, in two round trips; nil
// deletes. If another writer came between, change is called again, so it must
// have no other effect, and above all call no peer. Its error is returned as it is.
func (t *Table[T]) Update(ctx context.Context, id string, change func(Item[T]) (*T, error)) (Item[T], error) {
	return t.UpdateTx(ctx, id, func(_ *Tx, read Item[T]) (*T, error) { return change(read) })
}

// UpdateTx is Update with more writes in the same commit. They are made after
// ErrUnchanged too, though then even if the record has changed since it was read.
func (t *Table[T]) UpdateTx(ctx context.Context, id string, change func(*Tx, Item[T]) (*T, error)) (Item[T], error) {
	// Writers on this node take turns, so that only other nodes cause retries.
	unlock, err := t.updating.lock(ctx, id)
	if err != nil {
		return Item[T]{}, err
	}
	defer unlock()
	if written, settled, err := t.updateCached(ctx, id, change); settled {
		return written, err
	}
	for attempt := 1; ; attempt++ {
		item, err := t.Get(ctx, id)
		if err != nil {
			return Item[T]{}, err
		}
		tx := new(Tx)
		value, err := t.change(change, tx, item)
		switch {
		case errors.Is(err, ErrUnchanged) || err == nil && value == nil && item.Version == store.Absent:
			err = t.m.Commit(ctx, tx)
		case err != nil:
			return Item[T]{}, err
		default:
			item, err = t.write(ctx, tx, item, value, store.Condition{Version: item.Version})
		}
		if !errors.Is(err, store.ErrConflict) || attempt == maxAttempts {
			return item, err
		}
		if !backOff(ctx, attempt) {
			return Item[T]{}, ctx.Err()
		}
	}
}

func (t *Table[T]) change(change func(*Tx, Item[T]) (*T, error), tx *Tx, read Item[T]) (value *T, err error) {
	t.m.updates.run(func() { value, err = change(tx, read) })
	return value, err
}

func (t *Table[T]) write(ctx context.Context, tx *Tx, read Item[T], value *T, cond store.Condition) (Item[T], error) {
	record := t.stage(ctx, tx, read, value, cond)
	if err := t.m.Commit(ctx, tx); err != nil {
		return Item[T]{}, err
	}
	return Item[T]{read.ID, value, record.Version, read.stored}, nil
}

// stage adds to tx the write of a value in place of what was read.
func (t *Table[T]) stage(ctx context.Context, tx *Tx, read Item[T], value *T, cond store.Condition) (record store.Record) {
	if value != nil {
		data, err := t.codec.Marshal(value, read.stored)
		tx.Fail(err)
		record = store.Record{Value: data, Version: store.NewVersion(), Due: timeOf(t.spec.Expires, value)}
	}
	var step Step
	if cache := readCacheOf(ctx); cache != nil {
		step.Committed = func(writes []store.Write) { cache.note(writes[0].Key, writes[0].Record) }
	}
	if t.fence != nil {
		cond.Lease = &t.fence.lease.Lease
		step.Refused = func(err error) error {
			if errors.Is(err, store.ErrLeaseLost) {
				t.m.leases.lose(t.fence.lease)
			}
			return err
		}
	}
	tx.Add(step, store.Write{Key: t.key(read.ID), Record: record, Cond: cond})
	return record
}

// load decodes a record, once it has the current format.
func (t *Table[T]) load(ctx context.Context, id string, record store.Record) (Item[T], error) {
	record, err := t.migrate(ctx, id, record)
	if err != nil {
		return Item[T]{}, err
	}
	return t.decode(id, record)
}

// decode gives an expired record no Value but its Version, for a write to replace.
func (t *Table[T]) decode(id string, record store.Record) (Item[T], error) {
	item := Item[T]{ID: id, Version: record.Version}
	if record.Version == store.Absent {
		return item, nil
	}
	value, previous, err := t.codec.unmarshalForRewrite(record.Value)
	if err != nil {
		return Item[T]{}, &unreadableError{t.name, err}
	}
	if !t.reached(timeOf(t.spec.Expires, value)) {
		item.Value, item.stored = value, previous
	}
	return item, nil
}

func (t *Table[T]) reached(when time.Time) bool {
	return !when.IsZero() && !when.After(t.m.Clock.Now())
}

func timeOf[T any](f func(*T) time.Time, value *T) time.Time {
	if f == nil {
		return time.Time{}
	}
	return f(value)
}
