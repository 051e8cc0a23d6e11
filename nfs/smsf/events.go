package smsf

import (
	"context"

	"go.uber.org/zap"
)

// Event is news of a phone, for Options.Notify. It may come more than once.
type Event struct {
	Kind EventKind
	// GPSI is that of the context, and empty if the AMF gave none.
	SUPI, GPSI string
}

// EventKind says what has happened.
type EventKind uint8

// The kinds of event.
const (
	// Activated follows the write of a new or changed context.
	Activated EventKind = iota + 1
	// Deactivated follows its removal.
	Deactivated
	// Reachable says that a phone which a delivery did not reach is back.
	Reachable
	// MemoryAvailable is an RP-SMMA.
	MemoryAvailable
)

func (s *smsf) notify(ctx context.Context, kind EventKind, supi string, c *subscriber) error {
	if s.options.Notify == nil {
		return nil
	}
	err := s.options.Notify(ctx, Event{kind, supi, c.gpsi()})
	if err != nil && ctx.Err() == nil {
		s.m.Logger.Warn("the service centre did not take news of a phone", zap.String("subscriber", supi), zap.Error(err))
	}
	return err
}

// activated passes on a context that has been stored. Before is nil for a new one.
func (s *smsf) activated(ctx context.Context, supi string, before, after *subscriber) error {
	if active := after.traced(); active || before != nil && before.traced() {
		s.options.Trace(supi, after.gpsi(), active)
	}
	s.endAbsence(ctx, supi)
	return s.notify(ctx, Activated, supi, after)
}
