package apps

import (
	"context"
	"hash/crc32"
	"strconv"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// An event waits in one of two queues. The centre works off "webhooks" itself,
// and polls and SMPP binds take from "inbox".

// What becomes of an attempt to hand over an event.
const (
	outcomeDelivered = "delivered"
	// outcomeFailed is followed by another attempt. The rest are final.
	outcomeFailed  = "failed"
	outcomeRefused = "refused"
	outcomeExpired = "expired"
	outcomeDropped = "dropped"
)

func (s *Service) count(application string, kind Kind, outcome string) {
	s.events.WithLabelValues(application, string(kind), outcome).Inc()
}

// partitions is how many webhook calls of one kind an application gets at a
// time. The events about one phone are all in one partition, and so in order.
const partitions = 32

func (s *Service) maxPerPartition() int { return (s.options.MaxEvents + partitions - 1) / partitions }

// route is where an event waits, and how many may wait there.
type route struct {
	queue *queue.Queue[Event]
	key   string
	limit int
}

func (s *Service) inboxOf(application string, kind Kind) route {
	return route{s.inbox, application + "/" + string(kind), s.options.MaxEvents}
}

func (s *Service) routeOf(a *Application, kind Kind, phone sms.Address) route {
	if a.Webhook == "" || kind == Receipts || kind == Messages && a.receivers.Load() > 0 {
		return s.inboxOf(a.ID, kind)
	}
	return s.webhookOf(a, kind, phone)
}

func (s *Service) webhookOf(a *Application, kind Kind, phone sms.Address) route {
	partition := crc32.ChecksumIEEE([]byte(phone.Value)) % partitions
	return route{s.webhooks, s.inboxOf(a.ID, kind).key + "/" + strconv.Itoa(int(partition)), s.maxPerPartition()}
}

func (s *Service) enqueue(tx *member.Tx, r route, event *Event) {
	r.queue.EnqueueTx(tx, queue.Item[Event]{Key: r.key, Value: event, Expires: s.m.Clock.Now().Add(s.options.KeepEvents)})
}

func (s *Service) expire(_ context.Context, tx *member.Tx, item queue.Item[Event]) error {
	tx.OnCommit(func() { s.lose(item, outcomeExpired) })
	return nil
}

// lose accounts for an event that its application will never get.
func (s *Service) lose(item queue.Item[Event], outcome string) {
	application := applicationOf(item.Key)
	s.count(application, item.Value.Kind, outcome)
	// Statuses expire as a matter of course where an application only sends.
	if outcome == outcomeRefused || item.Value.Kind != Statuses || item.Key != s.inboxOf(application, Statuses).key {
		s.m.Logger.Warn("an event is dropped: the application refuses it, or has not taken it within smsc.keepEvents",
			zap.String("application", application), zap.String("type", string(item.Value.Kind)), zap.String("id", item.Value.ID), zap.String("outcome", outcome))
	}
}

// backlogCache spares a read of the store for each message. It has an entry for each route.
type backlogCache struct {
	mu      sync.Mutex
	entries map[string]backlog
}

type backlog struct {
	full  bool
	until time.Time
}

// backlogged reports whether a route was full within the last second.
func (s *Service) backlogged(ctx context.Context, r route) bool {
	c, now := &s.backlogs, s.m.Clock.Now()
	c.mu.Lock()
	entry := c.entries[r.key]
	c.mu.Unlock()
	if now.Before(entry.until) {
		return entry.full
	}
	length, err := r.queue.Len(ctx, r.key)
	entry = backlog{err == nil && length >= r.limit, now.Add(time.Second)} // a failing store refuses the write that follows
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil {
		c.entries = map[string]backlog{}
	}
	c.entries[r.key] = entry
	return entry.full
}

// Taken is an event that is hidden from other consumers for a while.
type Taken = queue.Item[Event]

// Take returns up to limit of a's events of a kind, and hides them for a time. It
// waits for one until ctx ends, and looks once even if it has.
func (s *Service) Take(ctx context.Context, a *Application, kind Kind, limit int, hideFor time.Duration) ([]Taken, error) {
	return s.inbox.Receive(ctx, s.inboxOf(a.ID, kind).key, limit, hideFor)
}

// Acknowledge removes events that their application has.
func (s *Service) Acknowledge(ctx context.Context, events ...Taken) error {
	err := s.inbox.Remove(ctx, events...)
	for i := 0; i < len(events) && err == nil; i++ {
		s.count(applicationOf(events[i].Key), events[i].Value.Kind, outcomeDelivered)
	}
	return err
}

// Find returns the event that had a Taken.ID, and false if it has gone.
func (s *Service) Find(ctx context.Context, a *Application, kind Kind, id string) (Taken, bool, error) {
	item, err := s.inbox.Get(ctx, s.inboxOf(a.ID, kind).key, id)
	return item, item.Value != nil, err
}

// Refuse removes an event that its application will never take.
func (s *Service) Refuse(ctx context.Context, event Taken) error {
	err := s.inbox.Remove(ctx, event)
	if err == nil {
		s.lose(event, outcomeRefused)
	}
	return err
}

// Release offers an event again after a delay.
func (s *Service) Release(ctx context.Context, event Taken, delay time.Duration) error {
	return s.inbox.Release(ctx, event, s.m.Clock.Now().Add(delay))
}

// Retry offers an event again that its application has failed to take. The delay
// is the event's age, within the bounds of the backoff, and so it doubles.
func (s *Service) Retry(ctx context.Context, event Taken) error {
	s.count(applicationOf(event.Key), event.Value.Kind, outcomeFailed)
	return s.Release(ctx, event, min(max(s.m.Clock.Now().Sub(event.Enqueued), retryBackoff.Min), retryBackoff.Max))
}
