package store

import (
	"bytes"
	"cmp"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// A batch that spans the shards of a cluster is decided in one of them, where an
// intent record with the rest of the batch is written too. The rest is then
// applied and the intent deleted. Any node finishes an intent that is overdue.
//
// Each part is applied together with a marker in its own shard, which refuses it a
// second time. Its own conditions would not: the item that it created may have been
// delivered and deleted since. Markers go once no node can be finishing their intent.
const (
	intentsTable = GroupedPrefix + "intents"
	appliedTable = GroupedPrefix + "intents.applied"
	intentGrace  = 3 * time.Second
	intentBatch  = 256
	// markerLifetime is for the markers of an intent that became overdue.
	markerLifetime = 24 * time.Hour
)

// shardPart is the writes of a batch that lie in one shard.
type shardPart struct {
	Batch
	places []int // of the writes, in the whole batch
}

// splitByShard returns the deciding part first.
func splitByShard(b *Batch) []*shardPart {
	deciding := max(slices.IndexFunc(b.Writes, func(w Write) bool { return !w.Key.grouped() && !w.Cond.AnyVersion }), 0)
	parts := []*shardPart{{}}
	byShard := map[int]*shardPart{shardOf(b.Writes[deciding].Key): parts[0]}
	for i, w := range b.Writes {
		part := byShard[shardOf(w.Key)]
		if part == nil {
			part = &shardPart{}
			parts, byShard[shardOf(w.Key)] = append(parts, part), part
		}
		part.Writes, part.places, part.Drains = append(part.Writes, w), append(part.places, i), b.Drains
	}
	return parts
}

func (r *redis) applyAcrossShards(ctx context.Context, b *Batch) error {
	parts := splitByShard(b)
	defer func() {
		for _, part := range parts {
			for i, place := range part.places {
				b.Writes[place].Refusal, b.Writes[place].Created = part.Writes[i].Refusal, part.Writes[i].Created
			}
		}
	}()
	first, rest := &parts[0].Batch, make([]*Batch, len(parts)-1)
	for i, part := range parts[1:] {
		rest[i] = &part.Batch
	}
	if err := cmp.Or(r.applyEach(ctx, rest, true)...); err != nil {
		return err
	}
	intent, err := newIntent(first.Writes[0].Key, rest)
	if err != nil {
		return err
	}
	first.Writes = append(first.Writes, intent)
	if err := r.applyEach(ctx, []*Batch{first}, false)[0]; err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	if r.finishIntent(ctx, intent.Key, intent.Record, rest) {
		return fmt.Errorf("%w: a record in another shard changed during the commit", ErrUncertain)
	}
	if b.Release != nil {
		_ = r.Release(ctx, *b.Release) // else it runs out
	}
	return nil
}

// applyEach applies or checks batches of one shard each, in one round trip.
func (r *redis) applyEach(ctx context.Context, batches []*Batch, checkOnly bool) []error {
	calls, errs := make([]*call, len(batches)), make([]error, len(batches))
	for i, b := range batches {
		calls[i] = r.batchCall(b, checkOnly)
	}
	r.run(ctx, calls...)
	for i, b := range batches {
		errs[i] = b.settle(calls[i])
	}
	return errs
}

// newIntent returns the write of an intent beside a record. Once a batch is
// decided, no bound, lease or lack of memory may refuse the rest.
func newIntent(beside Key, rest []*Batch) (Write, error) {
	for _, b := range rest {
		b.Drains = true
		for i := range b.Writes {
			w := &b.Writes[i]
			w.MaxInGroup, w.Cond.Lease, w.Refusal, w.Created = 0, nil, nil, false
		}
	}
	var value bytes.Buffer
	err := gob.NewEncoder(&value).Encode(rest)
	version := NewVersion()
	return Write{
		Key:    keyBeside(beside, intentsTable, version),
		Record: Record{Value: value.Bytes(), Version: version, Due: time.Now().Add(intentGrace)},
	}, err
}

// finishIntent reports whether a part was refused by its conditions.
func (r *redis) finishIntent(ctx context.Context, key Key, intent Record, rest []*Batch) (refused bool) {
	errs := r.applyOnce(ctx, intent.Version, rest)
	// If the intent stays, it is finished again. If its markers stay, they expire.
	if !slices.ContainsFunc(errs, unsettled) && r.Delete(ctx, key, Condition{AnyVersion: true}) == nil && time.Until(intent.Due) > intentGrace/2 {
		calls := make([]*call, len(rest))
		for i, b := range rest {
			calls[i] = r.batchCall(&Batch{Drains: true, Writes: []Write{{Key: markerKey(b, intent.Version), Cond: Condition{AnyVersion: true}}}}, false)
			calls[i].replicated = false
		}
		r.run(ctx, calls...)
	}
	return errors.Is(errors.Join(errs...), ErrConflict)
}

func markerKey(part *Batch, intent Version) Key {
	return keyBeside(part.Writes[0].Key, appliedTable, intent)
}

// keyBeside returns a key of a grouped table in the shard of another key.
func keyBeside(other Key, table string, unique Version) Key {
	return Key{table, shardGroups()[shardOf(other)] + GroupSeparator + strconv.FormatUint(uint64(unique), 36)}
}

// applyOnce applies the parts of an intent. One that was applied before has no error.
func (r *redis) applyOnce(ctx context.Context, intent Version, rest []*Batch) []error {
	marked := make([]*Batch, len(rest))
	for i, b := range rest {
		marker := Write{Key: markerKey(b, intent), Record: Record{Version: intent, Due: time.Now().Add(markerLifetime)}}
		marked[i] = &Batch{Drains: true, Writes: append([]Write{marker}, b.Writes...)}
	}
	errs := r.applyEach(ctx, marked, false)
	for i, b := range marked {
		if copy(rest[i].Writes, b.Writes[1:]); b.Writes[0].Refusal != nil {
			errs[i] = nil
		}
	}
	return errs
}

func unsettled(err error) bool { return err != nil && !errors.Is(err, ErrConflict) }

// finishOverdueIntents never fails, so that it is called at the usual pace.
func (r *redis) finishOverdueIntents() error {
	if !r.cluster.Load() {
		return nil
	}
	ctx := r.ctx
	ids, err := r.Due(ctx, intentsTable, time.Now(), intentBatch)
	if err == nil && len(ids) == 0 {
		expired, _ := r.Due(ctx, appliedTable, time.Now(), intentBatch)
		for _, id := range expired {
			_ = r.Delete(ctx, Key{appliedTable, id}, Condition{AnyVersion: true}) // else it is due again
		}
	}
	for _, id := range ids {
		lease := Lease{Key: Key{intentsTable, id}, Token: NewVersion()}
		lease.Holder = strconv.FormatUint(uint64(lease.Token), 36)
		_, record, err := r.Acquire(ctx, lease, intentGrace)
		if rest := decodeIntent(record); err == nil && rest != nil {
			r.finishIntent(ctx, lease.Key, record, rest)
		}
	}
	return nil
}

// decodeIntent returns nil for a record that is absent or damaged.
func decodeIntent(record Record) (rest []*Batch) {
	if gob.NewDecoder(bytes.NewReader(record.Value)).Decode(&rest) != nil ||
		slices.ContainsFunc(rest, func(b *Batch) bool { return len(b.Writes) == 0 }) {
		return nil
	}
	return rest
}
