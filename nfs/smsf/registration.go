package smsf

import (
	"bytes"
	"cmp"
	"context"
	"errors"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// The UDM follows the store, by two rules. Whoever registers or deregisters a
// subscriber holds that subscriber's lock. And whenever the UDM may have a
// registration that the store does not, or the reverse, a registrationCheck is
// queued: it is written before the first call, and cancelled after the last.

// edit returns what an AMF's request makes of a context; nil is none. It changes
// nothing else, and may be called again.
type edit func(old *subscriber) (*subscriber, error)

var errConcernsUDM = errors.New("the change concerns the UDM")

// change carries out an AMF's request, at the UDM too where that is concerned.
func (s *smsf) change(ctx context.Context, origin sbi.Header, supi string, e edit) (before, after *subscriber, err error) {
	noUDM := s.withoutUDM()
	var sweepErr error
	if noUDM {
		sweepErr = s.queueRegisterSweep(ctx)
	}
	item, err := s.contexts.Update(ctx, supi, func(old member.Item[subscriber]) (*subscriber, error) {
		before = old.Value
		next, err := e(before)
		switch {
		case err != nil:
			return nil, err
		case noUDM && s.byPolicy(before):
			if next == nil {
				return nil, nil
			}
			next.udmState = udmState{}
			return unlessSame(before, next, cmp.Or(s.authorise(next, supi), sweepErr))
		case next == nil, !next.confirmed, next.registered != next.accesses():
			return nil, errConcernsUDM
		}
		return unlessSame(before, next, nil)
	})
	if errors.Is(err, errConcernsUDM) {
		return s.changeWithUDM(ctx, origin, supi, e)
	}
	return before, item.Value, err
}

func unlessSame(old, next *subscriber, err error) (*subscriber, error) {
	if err == nil && old != nil && bytes.Equal(appendSubscriber(nil, old), appendSubscriber(nil, next)) {
		err = member.ErrUnchanged
	}
	return next, err
}

// lock keeps all others from a subscriber's registration, and reads the context.
func (s *smsf) lock(ctx context.Context, supi string) (*member.Hold, *subscriber, error) {
	hold, err := s.checks.Lock(ctx, supi)
	if err != nil {
		return nil, nil, err
	}
	item, err := s.contexts.Get(ctx, supi)
	if err != nil {
		hold.Release()
		return nil, nil, err
	}
	return hold, item.Value, nil
}

func (s *smsf) changeWithUDM(ctx context.Context, origin sbi.Header, supi string, e edit) (before, after *subscriber, err error) {
	hold, before, err := s.lock(ctx, supi)
	if err != nil {
		return nil, nil, err
	}
	defer hold.Release()
	next, err := e(before)
	switch {
	case err != nil:
	case next == nil:
		err = s.remove(ctx, s.udm(origin, before), before, e)
	default:
		after, err = s.enrol(ctx, hold, s.udm(origin, next), next, e, before != nil && !before.confirmed)
	}
	return before, after, err
}

// enrol registers the access types that a context gains, stores it, and
// deregisters those that it loses (TS 23.502 4.13.3.1 step 7). If the stored
// context is unconfirmed, the check is left to run.
func (s *smsf) enrol(ctx context.Context, hold *member.Hold, u *udm, next *subscriber, e edit, unconfirmed bool) (*subscriber, error) {
	was, wanted := next.udmState, next.accesses()
	earlier, err := s.queueCheck(ctx, u.supi, registrationCheck{udmSelection: u.udmSelection, Accesses: was.registered | wanted})
	if err != nil {
		return nil, err
	}
	if err := s.admit(ctx, u, next, wanted&^was.registered); err != nil {
		if u.withdraw(ctx, next.registered&^was.registered) && !earlier && !unconfirmed && !u.inDoubt {
			s.cancelCheck(ctx, u.supi)
		}
		return nil, err
	}
	dropped := next.registered &^ wanted
	next.registered &= wanted
	keep := earlier || !next.confirmed
	item, err := s.contexts.UpdateTx(ctx, u.supi, func(tx *member.Tx, old member.Item[subscriber]) (*subscriber, error) {
		c, err := e(old.Value)
		if err != nil {
			return nil, err
		}
		if err := hold.Err(); err != nil {
			return nil, err
		}
		c.adopt(was, next.udmState)
		if dropped == 0 && !keep {
			_, err = s.checks.CancelTx(ctx, tx, u.supi, checkID)
		}
		return unlessSame(old.Value, c, err)
	})
	if err == nil && dropped != 0 && u.withdraw(ctx, dropped) && !keep {
		s.cancelCheck(ctx, u.supi)
	}
	return item.Value, err
}

// admit has the UDM, or else the local policy, decide on new access types.
func (s *smsf) admit(ctx context.Context, u *udm, c *subscriber, added accesses) error {
	if added == 0 {
		return nil
	}
	first := c.registered == 0
	err := u.register(ctx, c, added)
	if errors.Is(err, errNoUDM) {
		if err := s.authorise(c, u.supi); err != nil {
			return err
		}
		return s.queueRegisterSweep(ctx)
	}
	if err == nil {
		err = u.readServices(ctx, c)
	}
	if err == nil {
		err = s.authorise(c, u.supi)
	}
	if err != nil {
		return err
	}
	if c.confirmed = c.confirmed || first; c.subscription == "" {
		u.subscribe(ctx, c)
	}
	return nil
}

// remove deletes a context, and then what the UDM has of it.
func (s *smsf) remove(ctx context.Context, u *udm, c *subscriber, e edit) error {
	var earlier bool
	_, err := s.contexts.UpdateTx(ctx, u.supi, func(tx *member.Tx, old member.Item[subscriber]) (*subscriber, error) {
		if _, err := e(old.Value); err != nil {
			return nil, err
		}
		if c.registered == 0 && !s.udmKnown.Load() {
			return nil, nil
		}
		// One that the local policy let in may have been registered just before a crash.
		check := registrationCheck{udmSelection: u.udmSelection, Accesses: c.registered | c.accesses()}
		check.addSubscription(c.subscription)
		item, found, err := s.mergedCheck(ctx, u.supi, check)
		if earlier = found; err != nil {
			return nil, err
		}
		return nil, s.checks.PutTx(ctx, tx, item)
	})
	if errors.Is(err, store.ErrFull) || errors.Is(err, queue.ErrFull) {
		// Deleting is how a full store gains room, so the UDM gets one try.
		_, err = s.contexts.Put(ctx, u.supi, nil)
	}
	if err == nil && c.registered != 0 && u.withdraw(ctx, c.registered, c.subscription) && !earlier {
		s.cancelCheck(ctx, u.supi)
	}
	return err
}
