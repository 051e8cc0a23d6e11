package smppserver

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

const (
	// deliverWindow is the most deliver_sm of one bind that await their responses (2.5.2).
	deliverWindow = 10
	// A bind takes events in batches, since each costs a write: larger ones while its
	// client is quick. Those not begun after maxHold go back for the other binds.
	minBatch, maxBatch = 32, 256
	maxHold            = time.Second
	// A new receipt waits in its batch for up to responseWait until its response has
	// been written. Then it is postponed, each time by its age, up to maxPostponement.
	responseWait    = responseLead + 2*publishInterval
	maxPostponement = 5 * time.Second
	// hideFor outlasts the wait for an answer. It is how long the events of a
	// node that has died stay hidden.
	hideFor = answerTimeout + 5*time.Second
	// storePause follows a failure of the store.
	storePause = time.Second
)

// sender hands an application's events to one receiving bind.
type sender struct {
	c *session
	// ctx ends when no more events are to be taken.
	ctx      context.Context
	cancel   context.CancelFunc
	window   chan struct{}
	sequence atomic.Uint32
	pumps    sync.WaitGroup
	// writes are those to the store. They start under mu, or in a pump.
	writes sync.WaitGroup

	mu sync.Mutex
	// awaited is by sequence number. Each entry has a place in the window.
	awaited map[uint32]*transfer
	// delivered waits to be removed from the inbox, by a goroutine that runs while removing is set.
	delivered []apps.Taken
	removing  bool
}

// transfer is an event on its way, in one deliver_sm for each segment.
type transfer struct {
	event      apps.Taken
	unanswered int
	ended      bool
	timeout    *time.Timer
}

func newSender(c *session) *sender {
	s := &sender{c: c, window: make(chan struct{}, deliverWindow), awaited: map[uint32]*transfer{}}
	s.ctx, s.cancel = context.WithCancel(c.ctx)
	return s
}

// nextSequence runs from 1 to 0x7fffffff (5.1.4).
func (s *sender) nextSequence() uint32 { return (s.sequence.Add(1)-1)%0x7fffffff + 1 }

// start calls answerBind once messages are routed to the bind, and before the first is sent.
func (s *sender) start(answerBind func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.c.service.NoteReceiver(s.ctx, s.c.application)
	if answerBind(); s.ctx.Err() == nil {
		s.pumps.Go(func() { s.pump(apps.Messages) })
		s.pumps.Go(func() { s.pump(apps.Receipts) })
	}
}

// stop ends the taking of events. Those that were sent can still be answered.
func (s *sender) stop() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	s.pumps.Wait()
}

// waitForAnswers follows stop.
func (s *sender) waitForAnswers(limit time.Duration) {
	ctx, cancel := context.WithTimeout(s.c.ctx, limit)
	defer cancel()
	for range deliverWindow {
		if !s.acquire(ctx) {
			return
		}
		defer s.release()
	}
}

// close gives back the events that have no answer, once the connection can bring none.
func (s *sender) close() {
	s.stop()
	s.mu.Lock()
	for sequence, t := range s.awaited {
		s.end(t, s.giveBack)
		delete(s.awaited, sequence)
		s.release()
	}
	s.mu.Unlock()
	s.writes.Wait()
}

func (s *sender) acquire(ctx context.Context) bool {
	select {
	case s.window <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *sender) release() { <-s.window }

func (s *sender) pump(kind apps.Kind) {
	// A bind whose window is full takes nothing.
	for size := minBatch; s.ctx.Err() == nil && s.acquire(s.ctx); {
		s.release()
		events, err := s.c.service.Take(s.ctx, s.c.application, kind, size, hideFor)
		if err != nil {
			s.c.log().Debug("the events for an SMPP bind cannot be read", zap.Error(err))
			clock.Sleep(s.c.m.Clock, storePause, s.ctx.Done())
		} else if len(events) > 0 {
			start := time.Now()
			if s.sendBatch(events); time.Since(start) < maxHold/4 {
				size = min(max(2*len(events), size), maxBatch)
			} else {
				size = minBatch
			}
		}
	}
}

// sendBatch sends what it can within maxHold, and gives back the rest.
func (s *sender) sendBatch(events []apps.Taken) {
	start := time.Now()
	hold, cancel := context.WithTimeout(s.ctx, maxHold)
	defer cancel()
	var released sync.WaitGroup
	defer released.Wait()
	release := func(event apps.Taken, delay time.Duration) {
		released.Go(func() { _ = s.c.service.Release(s.c.m.Context(), event, delay) }) // or else it comes back after hideFor
	}
	for len(events) > 0 {
		waiting := events[:0]
		for _, event := range events {
			switch early := event.Value.Kind == apps.Receipts && !s.c.tickets.isClosed(hold, event.Value.Ticket); {
			case hold.Err() != nil || !early && !s.acquire(hold):
				release(event, 0)
			case !early:
				s.send(event, start.Add(answerTimeout))
			case event.Attempts == 1 && time.Since(start) < responseWait:
				waiting = append(waiting, event)
			default: // its response is stuck, which must not keep other receipts waiting
				release(event, min(max(s.c.m.Clock.Now().Sub(event.Enqueued), responseWait), maxPostponement))
			}
		}
		if events = waiting; len(events) > 0 {
			clock.Sleep(clock.OrSystem(nil), responseLead/2, hold.Done())
		}
	}
}

// send has a place in the window for the first segment.
func (s *sender) send(event apps.Taken, deadline time.Time) {
	pdus := s.c.deliverSM(event.Value)
	t := &transfer{event: event, unanswered: len(pdus)}
	s.mu.Lock()
	defer s.mu.Unlock()
	t.timeout = time.AfterFunc(time.Until(deadline), func() { s.timeOut(t) })
	for i, p := range pdus {
		if i > 0 {
			s.mu.Unlock()
			acquired := s.acquire(s.ctx)
			if s.mu.Lock(); !acquired {
				s.end(t, s.giveBack)
				return
			}
		}
		if t.ended {
			s.release()
			return
		}
		p.Sequence = s.nextSequence()
		s.awaited[p.Sequence] = t
		s.c.out.request(p)
	}
}

// answered takes any response of the client's.
func (s *sender) answered(p smpp.PDU) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.awaited[p.Sequence]
	if t == nil || p.Command != smpp.DeliverSMResp && p.Command != smpp.GenericNack {
		return
	}
	delete(s.awaited, p.Sequence)
	s.release()
	switch t.unanswered--; {
	case p.Status == smpp.StatusReceiverPermanentError || p.Status == smpp.StatusReceiverRejected:
		s.end(t, s.c.service.Refuse)
	case p.Status != smpp.StatusOK || p.Command == smpp.GenericNack:
		s.end(t, s.c.service.Retry)
	case t.unanswered == 0 && !t.ended:
		t.ended = true
		t.timeout.Stop()
		if s.delivered = append(s.delivered, t.event); !s.removing {
			s.removing = true
			s.writes.Go(s.removeDelivered)
		}
	}
}

// timeOut keeps the transfer's places in the window for a moment more, so that
// another bind, if there is one, gets the event.
func (s *sender) timeOut(t *transfer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.end(t, s.giveBack)
	s.freeLater(t, 2*maxHold)
}

func (s *sender) freeLater(t *transfer, delay time.Duration) {
	if t.unanswered == 0 || s.ctx.Err() != nil {
		return
	}
	time.AfterFunc(delay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		for sequence, awaited := range s.awaited {
			if awaited == t {
				delete(s.awaited, sequence)
				s.release()
			}
		}
	})
}

// end settles a transfer that was not delivered, once. mu is held.
func (s *sender) end(t *transfer, settle func(context.Context, apps.Taken) error) {
	if t.ended {
		return
	}
	if t.ended = true; t.timeout.Stop() {
		s.freeLater(t, answerTimeout) // its other segments may never be answered
	}
	s.writes.Go(func() { _ = settle(s.c.m.Context(), t.event) }) // if that fails, it comes back after hideFor
}

func (s *sender) giveBack(ctx context.Context, event apps.Taken) error {
	return s.c.service.Release(ctx, event, 0)
}

// removeDelivered keeps trying while the store fails, since an event that stays is sent again.
func (s *sender) removeDelivered() {
	for ctx := s.c.m.Context(); ; {
		s.mu.Lock()
		events := s.delivered
		s.delivered, s.removing = nil, len(events) > 0
		s.mu.Unlock()
		if len(events) == 0 {
			return
		}
		for tries := hideFor / storePause; tries > 0 && s.c.service.Acknowledge(ctx, events...) != nil; tries-- {
			if !clock.Sleep(s.c.m.Clock, storePause, ctx.Done()) {
				break
			}
		}
	}
}
