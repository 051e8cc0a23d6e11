package apps

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// An application with both a webhook and a password gets its messages by SMPP
// while it has a receiving bind on any node, and else by the webhook.

const presenceInterval = 5 * time.Second

// bindPresence tells the other nodes of a receiving bind.
type bindPresence struct {
	Until time.Time `json:"until"`
}

// NoteReceiver counts a receiving bind of a's until ctx ends.
func (s *Service) NoteReceiver(ctx context.Context, a *Application) {
	a.receivers.Add(1)
	context.AfterFunc(ctx, func() { a.receivers.Add(-1) })
	if a.Webhook == "" || !s.m.Store.Shared() {
		return
	}
	// If a write fails, messages go to the webhook for a while.
	announce := func() { _, _ = s.binds.Put(ctx, a.ID, &bindPresence{s.m.Clock.Now().Add(2 * presenceInterval)}) }
	announce()
	s.m.Go(func() {
		for clock.Sleep(s.m.Clock, presenceInterval, ctx.Done()) {
			announce()
		}
	})
}

func (s *Service) hasReceiver(ctx context.Context, a *Application) bool {
	if here := a.receivers.Load() > 0; here || a.Password == "" || !s.m.Store.Shared() {
		return here
	}
	item, err := s.binds.Get(ctx, a.ID)
	return err == nil && item.Value != nil
}

// Start comes after the member's. From then on, messages that wait for a bind go to
// the application's webhook once it has no receiving bind.
func (s *Service) Start() {
	for _, a := range s.byID {
		if a.Webhook == "" {
			continue
		}
		s.m.Go(func() {
			for ctx := s.m.Context(); clock.Sleep(s.m.Clock, presenceInterval, ctx.Done()); {
				for more := true; more && ctx.Err() == nil && !s.hasReceiver(ctx, a); {
					more = s.moveToWebhook(ctx, a)
				}
			}
		})
	}
}

// moveToWebhook moves some of a's messages out of the inbox, and reports whether it
// has. After a failure they are still there.
func (s *Service) moveToWebhook(ctx context.Context, a *Application) bool {
	const batch = 100
	noWait, cancel := context.WithCancel(ctx)
	cancel()
	events, err := s.Take(noWait, a, Messages, batch, presenceInterval)
	for i := 0; i < len(events) && err == nil; i++ {
		// The removal comes first, so the commit fails if another node has taken the event since.
		event, tx := events[i], new(member.Tx).Unbounded()
		s.inbox.RemoveTx(tx, event)
		s.webhooks.EnqueueTx(tx, queue.Item[Event]{Key: s.webhookOf(a, Messages, event.Value.From).key, Value: event.Value, Expires: event.Expires})
		err = s.m.Commit(ctx, tx)
	}
	return err == nil && len(events) > 0
}
