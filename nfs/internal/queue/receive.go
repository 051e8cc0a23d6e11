package queue

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	// receivePoll is how soon a waiting receiver sees what another member has
	// enqueued, or an item whose time has come. It costs one read of one key.
	receivePoll = 100 * time.Millisecond
	// maxHidden bounds the items of a key that are out with receivers.
	maxHidden = 4096
)

// Receive returns up to limit items of a key in a pull queue, in their order, and
// hides them from all members for hideFor. Acknowledge them with Remove or Cancel.
// It looks at least once, and then waits for an item until ctx ends, which is no error.
func (q *Queue[T]) Receive(ctx context.Context, key string, limit int, hideFor time.Duration) ([]Item[T], error) {
	w := q.receivers.join(key)
	defer q.receivers.leave(key, w)
	for {
		changed := q.receivers.next(w)
		items, contested, err := q.claim(context.WithoutCancel(ctx), key, w, max(limit, 1), hideFor)
		if err != nil || len(items) > 0 || ctx.Err() != nil {
			return items, err
		}
		if contested {
			continue
		}
		timer := q.m.Clock.AfterFunc(receivePoll, func() { q.receivers.notify(key) })
		select {
		case <-changed:
		case <-ctx.Done():
		case <-q.m.Context().Done():
		}
		if timer.Stop(); ctx.Err() != nil || q.m.Context().Err() != nil {
			return nil, nil
		}
	}
}

// claim hides the first visible items. Contested says that others got them first.
func (q *Queue[T]) claim(ctx context.Context, key string, w *waiters, limit int, hideFor time.Duration) (items []Item[T], contested bool, err error) {
	w.claiming <- struct{}{}
	defer func() { <-w.claiming }()
	now := q.m.Clock.Now()
	found, err := q.visible(ctx, key, now, limit)
	if err != nil || len(found) == 0 {
		return nil, false, err
	}
	writes := make([]store.Write, len(found))
	for i := range found {
		found[i].Attempts++
		found[i].RetryAt = now.Add(hideFor)
		writes[i] = q.rewrite(&found[i])
		writes[i].Optional = true
	}
	// A store that is too full to hide items must still give them out, or it would stay full.
	if err := q.m.Batcher.Apply(ctx, &store.Batch{Writes: writes, Drains: true}); err != nil && !errors.Is(err, store.ErrFull) {
		return nil, false, err
	}
	for i, it := range found {
		if refusal := writes[i].Refusal; refusal == nil || errors.Is(refusal, store.ErrFull) {
			items = append(items, it)
		} else if !errors.Is(refusal, store.ErrConflict) {
			err = refusal
		}
	}
	if len(items) > 0 {
		err = nil
	}
	return items, true, err
}

func (q *Queue[T]) visible(ctx context.Context, key string, now time.Time, limit int) (found []Item[T], err error) {
	for cursor, passed := "", 0; passed < maxHidden; {
		page, err := q.m.Store.List(ctx, q.items, key+store.GroupSeparator, cursor, limit+max(passed, 16))
		if err != nil {
			return nil, err
		}
		cursor = page.Next
		for _, entry := range page.Entries[:min(len(page.Entries), maxHidden-passed)] {
			it, err := decodeItem[T](entry.ID, entry.Record)
			if err == nil && it.NotBefore.After(now) && cursor != "" {
				cursor = max(cursor, it.afterPriority())
			}
			if passed++; err != nil || it.NotBefore.After(now) || it.RetryAt.After(now) || it.expired(now) {
				continue
			}
			if it.Value, err = q.codec.Unmarshal(it.payload); err == nil {
				if found = append(found, it); len(found) == limit {
					return found, nil
				}
			}
		}
		if cursor == "" {
			break
		}
	}
	return found, nil
}

// Release gives back an item that Receive returned, to be offered again from a
// time, or at once if that is zero. It does nothing if the item has changed since.
func (q *Queue[T]) Release(ctx context.Context, it Item[T], at time.Time) error {
	it.RetryAt = at
	w := q.rewrite(&it)
	w.Optional = true
	tx := new(member.Tx).Unbounded()
	tx.Add(member.Step{}, w)
	q.touch(tx, it.Key, it.Priority, nil)
	return q.m.Commit(ctx, tx)
}

// receivers are the calls of Receive on this member, by key.
type receivers struct {
	mu    sync.Mutex
	byKey map[string]*waiters
}

type waiters struct {
	// claiming makes them take turns, so that only other members contest a claim.
	claiming chan struct{}
	count    int
	changed  chan struct{}
}

func (r *receivers) join(key string) *waiters {
	r.mu.Lock()
	defer r.mu.Unlock()
	w := r.byKey[key]
	if w == nil {
		if r.byKey == nil {
			r.byKey = map[string]*waiters{}
		}
		w = &waiters{claiming: make(chan struct{}, 1)}
		r.byKey[key] = w
	}
	w.count++
	return w
}

func (r *receivers) leave(key string, w *waiters) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if w.count--; w.count == 0 {
		delete(r.byKey, key)
	}
}

// next returns a channel that the next notify closes.
func (r *receivers) next(w *waiters) <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if w.changed == nil {
		w.changed = make(chan struct{})
	}
	return w.changed
}

func (r *receivers) notify(key string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if w := r.byKey[key]; w != nil && w.changed != nil {
		close(w.changed)
		w.changed = nil
	}
}
