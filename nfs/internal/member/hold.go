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
	wrote    atomic.Bool
}

// Hold makes this member the one that serves an ID, whether or not it has a
// record, and reads the record, in one round trip. Holds on one member share
// the lease, so they keep out only other members. The error is an Elsewhere if
// one of those has it, or is to have it since this member is draining.
func (t *Table[T]) Hold(ctx context.Context, id string) (*Hold, Item[T], error) {
	return t.take(ctx, id, false)
}

// Lock is Hold for one worker alone: it waits while the ID is held or locked on
// any member. If ctx ends first it fails with ErrBusy.
func (t *Table[T]) Lock(ctx context.Context, id string) (*Hold, Item[T], error) {
	unlock, err := t.locking.lock(ctx, id)
	if err != nil {
		return nil, Item[T]{}, ErrBusy
	}
	defer unlock()
	for attempt := 1; ; attempt++ {
		hold, item, err := t.take(ctx, id, true)
		if !errors.Is(err, ErrBusy) {
			return hold, item, err
		}
		if !t.m.leases.awaitEnd(ctx, t.key(id)) && !backOff(ctx, attempt+3) || ctx.Err() != nil {
			return nil, Item[T]{}, ErrBusy
		}
	}
}

func (t *Table[T]) take(ctx context.Context, id string, alone bool) (*Hold, Item[T], error) {
	l, record, err := t.m.takeLease(ctx, t.key(id), alone)
	if err != nil {
		return nil, Item[T]{}, err
	}
	hold := &Hold{m: t.m, lease: l}
	item, err := t.decode(id, record)
	if err != nil {
		hold.Release()
		return nil, Item[T]{}, err
	}
	return hold, item, nil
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
func (h *Hold) Context() context.Context { return h.lease.ctx }
