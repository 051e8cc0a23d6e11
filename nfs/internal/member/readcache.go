package member

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// WithReadCache returns a context for one request that reads a record and later
// updates it. Update then starts from what the request last read or wrote, which
// saves a round trip unless another writer came between.
func WithReadCache(ctx context.Context) context.Context {
	return context.WithValue(ctx, readCacheKey{}, new(readCache))
}

type readCacheKey struct{}

// readCache is the last few records that a request has seen. Nil holds none.
type readCache struct {
	mu   sync.Mutex
	seen []cachedRecord
}

type cachedRecord struct {
	key    store.Key
	record store.Record
}

const maxCached = 4

func readCacheOf(ctx context.Context) *readCache {
	r, _ := ctx.Value(readCacheKey{}).(*readCache)
	return r
}

func (r *readCache) note(key store.Key, record store.Record) {
	if r == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.seen = append(r.seen[max(len(r.seen)+1-maxCached, 0):], cachedRecord{key, record})
}

func (r *readCache) find(key store.Key) (store.Record, bool) {
	if r == nil {
		return store.Record{}, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range slices.Backward(r.seen) {
		if s.key == key {
			return s.record, true
		}
	}
	return store.Record{}, false
}

// updateCached is the first attempt of Update. The record may be stale, so only
// a write settles it: a change that declines is asked again, about a fresh read.
func (t *Table[T]) updateCached(ctx context.Context, id string, change func(*Tx, Item[T]) (*T, error)) (written Item[T], settled bool, err error) {
	record, ok := readCacheOf(ctx).find(t.key(id))
	if !ok || t.outdated(record) {
		return written, false, nil
	}
	read, err := t.decode(id, record)
	if err != nil {
		return written, false, nil
	}
	tx := new(Tx)
	value, err := t.change(change, tx, read)
	if err != nil {
		return written, false, nil
	}
	written, err = t.write(ctx, tx, read, value, store.Condition{Version: read.Version})
	return written, !errors.Is(err, store.ErrConflict), err
}
