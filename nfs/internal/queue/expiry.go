package queue

import (
	"errors"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// expiryPause is how long an expired item rests if it cannot be removed.
const expiryPause = 5 * time.Second

// expireReported removes the items that the store has reported as due, wherever they
// stand in the line.
func (w *turn[T]) expireReported() {
	slices.Sort(w.expired)
	var silent []Item[T]
	for _, position := range slices.Compact(w.expired) {
		it, err := w.at(w.ctx, w.key, position)
		now := w.m.Clock.Now()
		switch {
		case w.hold.Err() != nil || isStoreFault(err):
			return
		case err == nil && (!it.expired(now) || !w.pushes() && it.RetryAt.After(now)):
		case err != nil:
			w.postponeExpiry(position)
		case w.spec.Expire == nil && !w.pushes():
			silent = append(silent, it)
		case !w.expire(it):
			w.postponeExpiry(position)
		}
	}
	if len(silent) > 0 && w.Remove(w.ctx, silent...) == nil {
		w.progressed = true
	}
}

// expire reports whether an expired item is gone, or has changed.
func (w *turn[T]) expire(it Item[T]) bool {
	stale := false
	err := w.transact(func(tx *member.Tx) (err error) {
		if stale {
			if current, err := w.at(w.ctx, it.Key, it.position); err != nil || current.version != it.version {
				return err
			}
		}
		stale = true
		if w.stageRemoval(tx.Unbounded(), &it); w.spec.Expire == nil {
			return nil
		}
		if it.Value, err = w.codec.Unmarshal(it.payload); err != nil {
			return err
		}
		return w.spec.Expire(w.ctx, tx, it)
	})
	if err != nil && !isStoreFault(err) {
		w.warn("an expired item cannot be removed yet", err)
	}
	w.progressed = w.progressed || err == nil
	return err == nil
}

// postponeExpiry moves an item back in the due index, so that it holds up no other.
func (w *turn[T]) postponeExpiry(position string) {
	key := store.Key{Table: w.items, ID: w.key + store.GroupSeparator + position}
	record, err := w.m.Store.Get(w.ctx, key)
	if err == nil && record.Version != store.Absent {
		record.Due = w.m.Clock.Now().Add(expiryPause)
		err = w.m.Store.Put(w.ctx, key, record, store.Condition{Version: record.Version})
	}
	w.progressed = w.progressed || err == nil || errors.Is(err, store.ErrConflict)
}
