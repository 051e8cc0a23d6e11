package apps

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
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
