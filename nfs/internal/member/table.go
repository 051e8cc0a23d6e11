package member

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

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

	// Due says when Work has to look at a value: the zero time for never.
	Due func(*T) time.Time
	// Work is called on one member, with the record locked, some time after it
	// falls due. It moves Due on, or deletes the record, through locked. If it
	// does not, or fails, it is called again after a pause. Its context ends
	// if the lock is lost.
	Work func(ctx context.Context, locked *Table[T], item Item[T]) error
	// Workers bounds the calls of Work at one time on this member (default 64).
	Workers int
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
	m                 *Member
	name              string
	spec              Spec[T]
	updating, locking keyLocks
	worker            *worker
}

// Item is a record. Value is the caller's own, and nil if there is no record.
type Item[T any] struct {
	ID      string
	Value   *T
	Version store.Version
}

// NewTable declares a table, before the member starts.
func NewTable[T any](m *Member, spec Spec[T]) *Table[T] {
	spec.Format = cmp.Or(spec.Format, 1)
	name := strings.ReplaceAll(strings.ToLower(m.NFType), "_", "-") + "." + spec.Name
	t := &Table[T]{tableState: &tableState[T]{m: m, name: name, spec: spec}}
	m.leases.tables = append(m.leases.tables, name)
	if spec.View != nil {
		m.collections[spec.Name] = t
	}
	if spec.Work != nil || spec.Expires != nil {
		work := t.workOn
		if spec.Work == nil {
			work = t.removeExpired
		}
		t.worker = newWorker(m, name, cmp.Or(spec.Workers, defaultWorkers), work)
		m.workers = append(m.workers, t.worker.start)
	}
	return t
}

// Under returns the table with its writes fenced by a hold: once that is lost
// they fail with store.ErrLeaseLost. They must be to the hold's own ID, though
// the hold may be of another table.
func (t *Table[T]) Under(h *Hold) *Table[T] { return &Table[T]{t.tableState, h} }

// Fence returns the hold that Under was given, as it is for Spec.Work, or nil.
func (t *Table[T]) Fence() *Hold { return t.fence }

func (t *Table[T]) key(id string) store.Key { return store.Key{Table: t.name, ID: id} }

// Get reads a record, in one round trip.
func (t *Table[T]) Get(ctx context.Context, id string) (Item[T], error) {
	record, err := t.m.Store.Get(ctx, t.key(id))
	if err != nil {
		return Item[T]{}, err
	}
	recallOf(ctx).note(t.key(id), record)
	return t.decode(id, record)
}

// List reads a page of the records whose IDs start with prefix, in their order.
// A page may be short; next is "" after the last.
func (t *Table[T]) List(ctx context.Context, prefix, cursor string, limit int) (items []Item[T], next string, err error) {
	page, err := t.m.Store.List(ctx, t.name, prefix, cursor, limit)
	if err != nil {
		return nil, "", err
	}
	for _, entry := range page.Entries {
		item, err := t.decode(entry.ID, entry.Record)
		if err != nil {
			return nil, "", err
		}
		if item.Value != nil {
			items = append(items, item)
		}
	}
	return items, page.Next, nil
}

// Put writes a value whatever was there, in one round trip. Nil deletes.
func (t *Table[T]) Put(ctx context.Context, id string, value *T) (Item[T], error) {
	return t.write(ctx, id, value, store.Condition{AnyVersion: true})
}

// Swap replaces what was read with a value, in one round trip, or fails with
// store.ErrConflict. Nil deletes; Item{ID: id} creates.
func (t *Table[T]) Swap(ctx context.Context, read Item[T], value *T) (Item[T], error) {
	return t.write(ctx, read.ID, value, store.Condition{Version: read.Version})
}

// ErrUnchanged, from the function given to Update, ends it with no write and no error.
var ErrUnchanged = errors.New("nothing to change")

// maxAttempts bounds the tries of a read-modify-write that other nodes keep beating.
const maxAttempts = 32

// Update reads a record and writes what change returns, in two round trips; nil
// deletes. If another writer came between, change is called again, so it must
// have no other effect. Its error is returned as it is.
func (t *Table[T]) Update(ctx context.Context, id string, change func(Item[T]) (*T, error)) (Item[T], error) {
	// Writers on this node take turns, so that only other nodes cause retries.
	unlock, err := t.updating.lock(ctx, id)
	if err != nil {
		return Item[T]{}, err
	}
	defer unlock()
	if written, settled, err := t.updateRecalled(ctx, id, change); settled {
		return written, err
	}
	for attempt := 1; ; attempt++ {
		read, err := t.Get(ctx, id)
		if err != nil {
			return Item[T]{}, err
		}
		value, err := change(read)
		if errors.Is(err, ErrUnchanged) || err == nil && value == nil && read.Version == store.Absent {
			return read, nil
		}
		if err != nil {
			return Item[T]{}, err
		}
		written, err := t.Swap(ctx, read, value)
		if !errors.Is(err, store.ErrConflict) || attempt == maxAttempts {
			return written, err
		}
		if !backOff(ctx, attempt) {
			return Item[T]{}, ctx.Err()
		}
	}
}

func (t *Table[T]) write(ctx context.Context, id string, value *T, cond store.Condition) (Item[T], error) {
	if t.fence != nil {
		cond.Lease = &t.fence.lease.Lease
	}
	if value == nil {
		return Item[T]{ID: id}, t.noteWrite(t.m.Store.Delete(ctx, t.key(id), cond))
	}
	data, err := t.encode(value)
	if err != nil {
		return Item[T]{}, err
	}
	record := store.Record{Value: data, Version: store.NewVersion(), Due: t.nextLook(value)}
	if err := t.noteWrite(t.m.Store.Put(ctx, t.key(id), record, cond)); err != nil {
		return Item[T]{}, err
	}
	recallOf(ctx).note(t.key(id), record)
	if t.worker != nil && t.reached(record.Due) {
		t.worker.nudge(id)
	}
	return Item[T]{id, value, record.Version}, nil
}

// noteWrite tells the fence how a write under it went.
func (t *Table[T]) noteWrite(err error) error {
	switch {
	case t.fence == nil:
	case errors.Is(err, store.ErrLeaseLost):
		t.m.leases.lose(t.fence.lease)
	case err == nil && t.fence.lease.Key.Table == t.name:
		t.fence.wrote.Store(true)
	}
	return err
}

func (t *Table[T]) encode(value *T) ([]byte, error) {
	if t.spec.Append != nil {
		return t.spec.Append(append(make([]byte, 0, 256), t.spec.Format), value), nil
	}
	data, err := json.Marshal(value)
	return append([]byte{t.spec.Format}, data...), err
}

// decode gives an expired record no Value but its Version, for a write to replace.
func (t *Table[T]) decode(id string, record store.Record) (Item[T], error) {
	item := Item[T]{ID: id, Version: record.Version}
	if record.Version == store.Absent {
		return item, nil
	}
	if len(record.Value) == 0 {
		return Item[T]{}, fmt.Errorf("a record of %s is empty", t.name)
	}
	value := new(T)
	var err error
	switch format, data := record.Value[0], record.Value[1:]; {
	case format > t.spec.Format:
		err = fmt.Errorf("it has format %d, and this version of sbiproxy reads up to %d", format, t.spec.Format)
	case t.spec.Decode != nil:
		err = t.spec.Decode(format, data, value)
	default:
		err = json.Unmarshal(data, value)
	}
	if err != nil {
		return Item[T]{}, fmt.Errorf("reading a record of %s: %w", t.name, err)
	}
	if !t.reached(timeOf(t.spec.Expires, value)) {
		item.Value = value
	}
	return item, nil
}

// nextLook is when the worker has to look at a value: to work on it or to remove it.
func (t *Table[T]) nextLook(value *T) time.Time {
	due, expires := timeOf(t.spec.Due, value), timeOf(t.spec.Expires, value)
	if due.IsZero() || !expires.IsZero() && expires.Before(due) {
		return expires
	}
	return due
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
