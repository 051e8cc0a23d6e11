package history

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	// A batch ends at maxBatchBytes, or when its first entry is maxBatchSpan old.
	maxBatchBytes = 256 << 10
	maxBatchSpan  = 2 * time.Second
	// maxPendingBytes may wait for the store in each ring.
	maxPendingBytes = 8 << 20

	trimEvery = 30 * time.Second
	trimStep  = 64
	// totalsTable has, for each ring, how many entries the set has ever written to it.
	totalsTable = "history.totals"
)

// ring is one table of batches, bounded by age and by count.
//
// Each batch takes its position from a counter that only rises. It is beyond the count
// once the counter is capacity ahead, which any node can tell from its ID alone.
type ring struct {
	*History
	table    string
	capacity int

	mu sync.Mutex
	// The last of pending takes new entries, unless it is sealed.
	pending      []*batch
	pendingBytes int
	// last is the time of the newest entry. No two entries of a ring have the same.
	last int64
	// spare is the buffer of a batch that has been written.
	spare []byte

	untrimmed int
	trimmed   time.Time
}

// batch is a run of one node's entries. Its times are in Unix nanoseconds.
type batch struct {
	first, last int64
	count       int
	entries     []byte
	sealed      bool
	// position is the ring's total with this batch, or 0 until it has been counted.
	position uint64
}

// slack is how far a ring may go beyond its capacity for each of two reasons: it drops
// whole batches, and does so only now and then.
func (r *ring) slack() int { return max(r.capacity/20, 1) }

func (r *ring) add(entry []byte) {
	now := r.options.Clock.Now().UnixNano()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pendingBytes >= maxPendingBytes {
		r.dropped.Add(1)
		return
	}
	setBack := now < r.last-int64(maxBatchSpan)
	if !setBack {
		now = max(now, r.last+1)
	}
	var b *batch
	if len(r.pending) > 0 {
		b = r.pending[len(r.pending)-1]
	}
	if b == nil || b.sealed || setBack || len(b.entries) >= maxBatchBytes || b.count >= r.slack() || now-b.first >= int64(maxBatchSpan) {
		b = &batch{first: now, last: now, entries: r.spare[:0]}
		r.pending, r.spare = append(r.pending, b), nil
	}
	before := len(b.entries)
	b.entries = append(binary.AppendUvarint(b.entries, uint64(now-b.last)), entry...)
	b.last, r.last = now, now
	b.count++
	r.pendingBytes += len(b.entries) - before
}

// flush keeps a batch that could not be written for the next time. Its ID stays the
// same, so a write whose outcome is unknown makes no duplicate.
func (r *ring) flush(ctx context.Context) error {
	r.mu.Lock()
	batches := r.pending
	if len(batches) > 0 {
		batches[len(batches)-1].sealed = true
	}
	r.mu.Unlock()
	err := r.count(ctx, batches)
	for i := 0; i < len(batches) && err == nil; i++ {
		err = r.write(ctx, batches[i])
	}
	if errors.Is(err, store.ErrFull) {
		// Messages need the room more.
		_, _ = r.removeOldest(ctx, func(batchID) bool { return true })
	}
	if now := r.options.Clock.Now(); err == nil && (r.untrimmed >= r.slack() || now.Sub(r.trimmed).Abs() >= trimEvery) {
		if err = r.trim(ctx, now); err == nil {
			r.untrimmed, r.trimmed = 0, now
		}
	}
	return err
}

func (r *ring) total(ctx context.Context) (uint64, store.Version, error) {
	record, err := r.options.Store.Get(ctx, store.Key{Table: totalsTable, ID: r.table})
	if len(record.Value) != 1+8 {
		return 0, record.Version, err
	}
	return binary.BigEndian.Uint64(record.Value[1:]), record.Version, err
}

// count gives a position to each batch that has none.
func (r *ring) count(ctx context.Context, batches []*batch) error {
	for len(batches) > 0 && batches[0].position != 0 {
		batches = batches[1:]
	}
	var added uint64
	for _, b := range batches {
		added += uint64(b.count)
	}
	for added > 0 {
		total, version, err := r.total(ctx)
		if err == nil {
			record := store.Record{Value: binary.BigEndian.AppendUint64([]byte{format}, total+added), Version: store.NewVersion()}
			err = r.options.Store.Put(ctx, store.Key{Table: totalsTable, ID: r.table}, record, store.Condition{Version: version})
		}
		if errors.Is(err, store.ErrConflict) && ctx.Err() == nil {
			continue
		} else if err != nil {
			return err
		}
		for _, b := range batches {
			total += uint64(b.count)
			b.position = total
		}
		break
	}
	return nil
}

// write stores the first pending batch. Its due time puts it in the store's index by age.
func (r *ring) write(ctx context.Context, b *batch) error {
	record := store.Record{Value: r.compressor.pack(r.options.Node, b), Version: store.NewVersion(), Due: time.Unix(0, b.last)}
	key := store.Key{Table: r.table, ID: batchID{b.last, b.position}.String()}
	if err := r.options.Store.Put(ctx, key, record, store.Condition{AnyVersion: true}); err != nil {
		return err
	}
	r.untrimmed += b.count
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pending[0] = nil
	r.pending, r.pendingBytes, r.spare = r.pending[1:], r.pendingBytes-len(b.entries), b.entries
	return nil
}

// trim stops early where ctx is about to end, and goes on the next time.
func (r *ring) trim(ctx context.Context, now time.Time) error {
	total, _, err := r.total(ctx)
	oldest := now.Add(-r.options.MaxAge).UnixNano()
	for removed := 1; err == nil && removed > 0; {
		if deadline, _ := ctx.Deadline(); time.Until(deadline) < storeTimeout/2 {
			break
		}
		removed, err = r.removeOldest(ctx, func(id batchID) bool { return id.last < oldest || id.position+uint64(r.capacity) <= total })
	}
	return err
}

// removeOldest deletes together, so that the store can use one commit.
func (r *ring) removeOldest(ctx context.Context, unwanted func(batchID) bool) (removed int, err error) {
	// The hour covers a member whose clock is ahead.
	ids, err := r.options.Store.Due(ctx, r.table, r.options.Clock.Now().Add(time.Hour), trimStep)
	failures := make([]error, len(ids))
	var deleting sync.WaitGroup
	for i, id := range ids {
		if unwanted(parseBatchID(id)) {
			removed++
			deleting.Go(func() {
				failures[i] = r.options.Store.Delete(ctx, store.Key{Table: r.table, ID: id}, store.Condition{AnyVersion: true})
			})
		}
	}
	deleting.Wait()
	return removed, errors.Join(append(failures, err)...)
}

// batchID sorts the newest batch first.
type batchID struct {
	last     int64
	position uint64
}

func (id batchID) String() string { return fmt.Sprintf("%016x.%x", math.MaxInt64-id.last, id.position) }

// parseBatchID takes a malformed ID for one of the oldest.
func parseBatchID(text string) batchID {
	first, second, _ := strings.Cut(text, ".")
	inverted, err := strconv.ParseInt(first, 16, 64)
	if err != nil {
		return batchID{}
	}
	position, _ := strconv.ParseUint(second, 16, 64)
	return batchID{math.MaxInt64 - inverted, position}
}
