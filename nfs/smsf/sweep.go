package smsf

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// The keys of the sweeps, each of which visits every context at least once.
const (
	// sweepRegister waits for a UDM, and then registers the contexts that the local
	// policy let in. It is queued for as long as there may be any.
	sweepRegister = "register"
	// sweepAnnounce tells a new service centre of the contexts that were there before it.
	sweepAnnounce = "announce"
)

const (
	sweepPage = 256
	// sweepCalls bounds the subscribers that a sweep has at the UDM at one time.
	sweepCalls = 16
	// udmPoll is the longest wait between two looks for a UDM.
	udmPoll = 10 * time.Second
	stateID = "smsf"
)

// sweeps is the work on all contexts, and what the set remembers for it.
type sweeps struct {
	sweepQueue *queue.Queue[sweep]
	state      *member.Table[setState]
	// udmKnown is setState.UDMKnown as far as this member has seen, and udmStored
	// says that the store has it too.
	udmKnown, udmStored atomic.Bool
	// registerQueued is set while this member knows sweepRegister to be queued.
	registerQueued atomic.Bool
	// queueing is held to queue it. A burst of activations would else all write the one item, and conflict.
	queueing chan struct{}
}

type sweep struct {
	Cursor string `json:"cursor,omitempty"`
}

// setState is the one record that the members of a set share.
type setState struct {
	// UDMKnown is set for good once a UDM has answered a registration.
	UDMKnown bool `json:"udmKnown,omitempty"`
	// Surveyed and Announced are set once their sweeps have been queued for the
	// contexts that a start has found.
	Surveyed  bool `json:"surveyed,omitempty"`
	Announced bool `json:"announced,omitempty"`
}

func (s *smsf) declareSweeps() {
	s.queueing = make(chan struct{}, 1)
	s.state = member.NewTable(s.m, member.Spec[setState]{Name: "state"})
	s.sweepQueue = queue.New(s.m, queue.Spec[sweep]{
		Name: "sweeps", Handle: s.sweepPage, Workers: 2, Backoff: queue.Backoff{Min: time.Second, Max: udmPoll},
	})
}

func sweepItem(key string) queue.Item[sweep] {
	return queue.Item[sweep]{Key: key, ID: key, Value: new(sweep)}
}

// watchSweeps queues the sweeps that a start needs, and wakes sweepRegister
// whenever the settings begin to allow a UDM, which a reload can bring about.
func (s *smsf) watchSweeps() {
	ctx := s.m.Context()
	surveyed, awake := false, false
	for {
		surveyed = surveyed || s.survey(ctx) == nil
		awake = !s.withoutUDM() && (awake || s.sweepQueue.Wake(ctx, sweepRegister) == nil)
		if !clock.Sleep(s.m.Clock, time.Second, ctx.Done()) {
			return
		}
	}
}

// survey queues the sweeps that stored contexts need. It writes nothing to an empty store.
func (s *smsf) survey(ctx context.Context) error {
	some, next, err := s.contexts.List(ctx, "", "", 1)
	if err != nil || len(some) == 0 && next == "" {
		return err
	}
	return s.updateState(ctx, func(tx *member.Tx, state *setState) (err error) {
		if !state.Surveyed {
			err = s.sweepQueue.PutTx(ctx, tx, sweepItem(sweepRegister))
		}
		hasCentre := s.options.Notify != nil
		if err == nil && hasCentre && !state.Announced {
			err = s.sweepQueue.PutTx(ctx, tx, sweepItem(sweepAnnounce))
		}
		state.Surveyed, state.Announced = true, hasCentre
		return err
	})
}

func (s *smsf) updateState(ctx context.Context, change func(*member.Tx, *setState) error) error {
	item, err := s.state.UpdateTx(ctx, stateID, func(tx *member.Tx, old member.Item[setState]) (*setState, error) {
		var state setState
		if old.Value != nil {
			state = *old.Value
		}
		err := change(tx, &state)
		if err == nil && old.Value != nil && state == *old.Value {
			err = member.ErrUnchanged
		}
		return &state, err
	})
	s.learn(item.Value)
	return err
}

func (s *smsf) learn(state *setState) {
	if state != nil && state.UDMKnown {
		s.udmKnown.Store(true)
		s.udmStored.Store(true)
	}
}

// noteUDM remembers that there is a UDM. If the write fails, the next answer tries again.
func (s *smsf) noteUDM(ctx context.Context) {
	s.udmKnown.Store(true)
	s.registerQueued.Store(false)
	if s.udmStored.Load() {
		return
	}
	if s.updateState(ctx, func(_ *member.Tx, state *setState) error { state.UDMKnown = true; return nil }) == nil {
		_ = s.sweepQueue.Wake(ctx, sweepRegister) // else it comes within udmPoll
	}
}

// withoutUDM reports whether the settings rule out a UDM.
func (s *smsf) withoutUDM() bool {
	return s.options.UDM == UDMNone || s.options.UDM == UDMAuto && s.options.NoUDM()
}

// expectsUDM reports whether the lack of a UDM is a failure.
func (s *smsf) expectsUDM(ctx context.Context) (bool, error) {
	if s.options.UDM == UDMAuto && !s.udmKnown.Load() {
		item, err := s.state.Get(ctx, stateID)
		if err != nil {
			return false, err
		}
		s.learn(item.Value)
	}
	return s.options.UDM == UDMRequired || s.udmKnown.Load(), nil
}

// queueRegisterSweep comes before the local policy lets a context in.
func (s *smsf) queueRegisterSweep(ctx context.Context) error {
	if s.registerQueued.Load() {
		return nil
	}
	select {
	case s.queueing <- struct{}{}:
		defer func() { <-s.queueing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if s.registerQueued.Load() {
		return nil
	}
	err := s.sweepQueue.Put(ctx, sweepItem(sweepRegister))
	if err == nil {
		s.registerQueued.Store(true)
	}
	return err
}

func (s *smsf) sweepPage(ctx context.Context, d *queue.Delivery[sweep]) queue.Result {
	visit := s.registerAll
	if d.Key == sweepAnnounce {
		visit = s.announceAll
	} else if s.withoutUDM() {
		return queue.RetryAt(s.m.Clock.Now().Add(time.Hour)) // watchSweeps wakes it
	}
	page, next, err := s.contexts.List(ctx, "", d.Value.Cursor, sweepPage)
	switch {
	case err != nil || visit(ctx, page) != nil:
		return queue.Retry()
	case next == "":
		return queue.Done()
	}
	d.Value.Cursor = next
	return queue.RetryAt(s.m.Clock.Now()).Save()
}

func (s *smsf) announceAll(ctx context.Context, page []member.Item[subscriber]) error {
	for _, item := range page {
		if err := s.notify(ctx, Activated, item.ID, item.Value); err != nil {
			return err
		}
	}
	return nil
}

// registerAll fails with errNoUDM until there is a UDM. One context at a time looks for it.
func (s *smsf) registerAll(ctx context.Context, page []member.Item[subscriber]) error {
	all := len(page)
	if page = slices.DeleteFunc(page, func(item member.Item[subscriber]) bool { return item.Value.registered != 0 }); len(page) < all {
		s.noteUDM(ctx)
	}
	if expected, err := s.expectsUDM(ctx); err != nil || !expected {
		if len(page) > 0 {
			_ = s.registerStored(ctx, page[rand.N(len(page))].ID) // a UDM's answer wakes the sweep
		}
		return errNoUDM
	}
	var calls sync.WaitGroup
	errs := make([]error, sweepCalls)
	for worker := range min(sweepCalls, len(page)) {
		calls.Go(func() {
			for i := worker; i < len(page) && errs[worker] == nil; i += sweepCalls {
				errs[worker] = s.registerStored(ctx, page[i].ID)
			}
		})
	}
	calls.Wait()
	return errors.Join(errs...)
}

// registerStored registers a context that the local policy let in. Where a known
// UDM fails, it leaves the subscriber to a check of its own.
func (s *smsf) registerStored(ctx context.Context, supi string) error {
	hold, c, err := s.lock(ctx, supi)
	if err != nil {
		return err
	}
	defer hold.Release()
	if c == nil || c.registered != 0 {
		return nil
	}
	u := s.udm(nil, c)
	if _, err = s.verify(ctx, u, c, true); err != nil && (s.udmKnown.Load() || s.options.UDM == UDMRequired) {
		_, err = s.queueCheck(ctx, supi, registrationCheck{udmSelection: u.udmSelection, Accesses: c.accesses()})
	}
	return err
}
