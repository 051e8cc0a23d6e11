package member

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Hold keeps a record's lease on this member, renewed, until it is released.
// A drain waits for it.
type Hold struct {
	m        *Member
	lease    *lease
	released atomic.Bool

	// Guarded by leases.mu.
	resume func()
	woken  bool
}

// Hold makes this member the one that serves an ID, whether or not it has a
// record, and reads the record, in one round trip. Holds on one member share
// the lease, so they keep out only other members. The error is an Elsewhere if
// one of those has it, or is to have it since this member is draining.
func (t *Table[T]) Hold(ctx context.Context, id string) (*Hold, Item[T], error) {
	hold, record, err := t.m.take(ctx, t.key(id), false)
	return t.loadHeld(ctx, hold, record, err)
}

// Lock is Member.Lock for a record of the table.
func (t *Table[T]) Lock(ctx context.Context, id string) (*Hold, Item[T], error) {
	hold, record, err := t.m.Lock(ctx, t.key(id))
	return t.loadHeld(ctx, hold, record, err)
}

func (t *Table[T]) loadHeld(ctx context.Context, hold *Hold, record store.Record, err error) (*Hold, Item[T], error) {
	if err != nil {
		return nil, Item[T]{}, err
	}
	item, err := t.load(ctx, hold.lease.Key.ID, record)
	if err != nil {
		hold.Release()
		return nil, Item[T]{}, err
	}
	return hold, item, nil
}

// Lock is a hold for one worker alone: it waits while the key is held or locked on
// any member, and reads its record. If ctx ends first it fails with ErrBusy.
func (m *Member) Lock(ctx context.Context, key store.Key) (*Hold, store.Record, error) {
	unlock, err := m.locking.lock(ctx, key.Table+" "+key.ID)
	if err != nil {
		return nil, store.Record{}, ErrBusy
	}
	defer unlock()
	for attempt := 1; ; attempt++ {
		hold, record, err := m.TryLock(ctx, key)
		if !errors.Is(err, ErrBusy) {
			return hold, record, err
		}
		if !m.leases.awaitEnd(ctx, key) && !backOff(ctx, attempt+3) || ctx.Err() != nil {
			return nil, store.Record{}, ErrBusy
		}
	}
}

// TryLock is Lock, but fails with ErrBusy in place of waiting.
func (m *Member) TryLock(ctx context.Context, key store.Key) (*Hold, store.Record, error) {
	return m.take(ctx, key, true)
}

// Release ends the hold. It does not block, and may be called again.
func (h *Hold) Release() {
	if !h.released.Swap(true) {
		h.m.dropLease(h.lease)
	}
}

// Err is store.ErrLeaseLost once another member may have taken over. It costs no
// round trip. Ask it last thing before an act that must not happen twice.
func (h *Hold) Err() error {
	if h.m.leases.lapsed(h.lease) {
		return store.ErrLeaseLost
	}
	return nil
}

// Context ends when the lease is lost, when its last hold is released and when
// the NF closes.
func (h *Hold) Context() context.Context { return &h.lease.ctx }
