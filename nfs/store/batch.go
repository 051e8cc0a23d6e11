package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// Batcher is a Store that can write several records at once. The stores of this
// package are Batchers, and a Store that wraps one should pass both methods on.
type Batcher interface {
	Store
	// Apply makes all the writes of a batch, or none. Conditions are judged
	// before the first write, and the writes are made in their order.
	//
	// Redis Cluster is atomic only within a shard. There the shard of the first
	// conditional write outside a grouped table decides. The other shards'
	// conditions are checked just before, and their writes follow even if this
	// process dies. If one of those fails after all, the error is ErrUncertain.
	Apply(ctx context.Context, b *Batch) error
	// Count returns the number of records in a group of a grouped table, or in
	// any table if group is "".
	Count(ctx context.Context, table, group string) (int, error)
}

// A table whose name starts with GroupedPrefix is grouped: the part of an ID
// before the first GroupSeparator is its group. A group lies in one shard, with
// the records of other tables whose ID is the group, and is cheap to list.
const (
	GroupedPrefix  = "queue."
	GroupSeparator = "\x00"
)

// ErrGroupFull says that a write would exceed its MaxInGroup.
var ErrGroupFull = errors.New("the group has no room for another record")

// Batch is the argument of Apply.
type Batch struct {
	Writes []Write
	// Release, if set, ends with the writes.
	Release *Lease
	// Drains marks a batch that works off a backlog. A full store takes it if it can.
	Drains bool
}

// Write puts a record, or deletes it if its Version is Absent.
type Write struct {
	Key    Key
	Record Record
	Cond   Condition
	// MaxInGroup, unless 0, refuses a new record in a group that has so many.
	MaxInGroup int
	// Optional leaves the write out if it is refused, in place of failing the batch.
	Optional bool

	// Apply sets Refusal on a write that it left out or that failed the batch,
	// and Created on one that is known to have replaced no record.
	Refusal error
	Created bool
}

func (w *Write) deletes() bool { return w.Record.Version == Absent }

func (k Key) grouped() bool { return strings.HasPrefix(k.Table, GroupedPrefix) }

// group returns the key of a record's group. Outside a grouped table, each record is one.
func (k Key) group() Key {
	if k.grouped() {
		k.ID, _, _ = strings.Cut(k.ID, GroupSeparator)
	}
	return k
}

// validate also clears the outcome of an earlier Apply.
func (b *Batch) validate() error {
	for i := range b.Writes {
		w := &b.Writes[i]
		w.Refusal, w.Created = nil, false
		if len(w.Record.Value) > maxValueBytes {
			return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrInvalid, len(w.Record.Value), maxValueBytes)
		}
		if err := checkWrite(w.Key, w.Cond); err != nil {
			return err
		}
	}
	return nil
}

// put and remove are Store.Put and Store.Delete for a Batcher.
func put(ctx context.Context, s Batcher, key Key, record Record, cond Condition) error {
	if err := checkPut(key, record, cond); err != nil {
		return err
	}
	return s.Apply(ctx, &Batch{Writes: []Write{{Key: key, Record: record, Cond: cond}}})
}

func remove(ctx context.Context, s Batcher, key Key, cond Condition) error {
	return s.Apply(ctx, &Batch{Writes: []Write{{Key: key, Cond: cond}}, Drains: true})
}

// snapshot is what the conditions of a batch are judged by.
type snapshot interface {
	version(key Key) (Version, error)
	groupSize(group Key) (int, error)
	fence(lease *Lease) error
}

// judge sets the outcome of each write, and returns the refusal that fails the batch.
func (b *Batch) judge(s snapshot) error {
	for i := range b.Writes {
		w := &b.Writes[i]
		if w.Refusal = b.judgeWrite(s, i); w.Refusal != nil && !w.Optional {
			return w.Refusal
		}
	}
	return nil
}

func (b *Batch) judgeWrite(s snapshot, i int) error {
	w := &b.Writes[i]
	if err := s.fence(w.Cond.Lease); err != nil {
		return err
	}
	current, err := s.version(w.Key)
	if err != nil {
		return err
	}
	if !w.Cond.admits(current) {
		return ErrConflict
	}
	w.Created = current == Absent && !w.deletes()
	if w.MaxInGroup == 0 || !w.Created {
		return nil
	}
	group := w.Key.group()
	size, err := s.groupSize(group)
	for _, earlier := range b.Writes[:i] {
		if earlier.Created && earlier.Key.group() == group {
			size++
		}
	}
	if err == nil && size >= w.MaxInGroup {
		w.Created, err = false, ErrGroupFull
	}
	return err
}
