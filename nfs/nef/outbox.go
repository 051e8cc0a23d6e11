package nef

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
)

// Kinds of notification, and what an attempt at one comes to.
const (
	kindUplink        = "uplink"
	kindDelivery      = "delivery_status"
	kindConfiguration = "configuration_status"
	kindTest          = "test"
	kindRelease       = "context_release"
	kindSMS           = "sms"

	outcomeDelivered = "delivered"
	// outcomeRefused is an answer that another attempt would not change.
	outcomeRefused   = "refused"
	outcomeFailed    = "failed"
	outcomeAbandoned = "abandoned"
)

// outboxBatch is how many notifications are sent between two writes, and so how
// many a crash can repeat.
const outboxBatch = 16

func newNotification(kind string, from origin, header sbi.Header, now instant, body any) *notification {
	note := &notification{Key: rand.Text(), Kind: kind, Origin: from, Created: now}
	note.Header = carriedOver(header)
	note.Body, _ = json.Marshal(body) // the bodies hold nothing that can fail
	return note
}

// maxCarried bounds the bytes of headers that are stored with a packet.
const maxCarried = 1024

// carriedOver returns a request's priority and as much of its tracing context as fits.
func carriedOver(header sbi.Header) (carried sbi.Header) {
	carried.Inherit(header)
	size := 0
	return slices.DeleteFunc(carried, func(f sbi.Field) bool {
		size += len(f.Name) + len(f.Value)
		return size > maxCarried && (f.Name != sbi.HeaderMessagePriority || len(f.Value) > 2)
	})
}

func (e *edit) tell(kind string, from origin, header sbi.Header, body any) {
	e.Outbox = append(e.Outbox, newNotification(kind, from, header, e.now, body))
}

// tellIfRoom is for what the application was not promised.
func (e *edit) tellIfRoom(kind string, from origin, body any) {
	if len(e.Outbox) < 2*e.n.limits.MaxPending {
		e.tell(kind, from, nil, body)
	}
}

// redirectOutbox sends what waits to the configuration's destination, at once.
func (e *edit) redirectOutbox() {
	for _, note := range e.Outbox {
		if note.Origin.ID[:digestLength] == e.id.digest {
			note.Origin.Destination = e.Config.Destination
		}
	}
	e.OutboxRetry = retry{}
}

type attempt struct {
	outcome      string
	status       int
	maybeArrived bool
}

// notify makes one attempt.
func (n *NEF) notify(note *notification, destination string, timeout time.Duration) attempt {
	status, err := n.notifier.Post(destination, northbound.Notification{Key: note.Key, Header: note.Header, Body: note.Body}, timeout)
	result := attempt{outcomeFailed, status, northbound.MayHaveArrived(err)}
	switch {
	case err != nil:
		n.m.Logger.Debug("an application was not reached", zap.Error(err))
	case status/100 == 2:
		result.outcome = outcomeDelivered
	case northbound.RefusesBody(status):
		result.outcome = outcomeRefused
	}
	n.metrics.notifications.WithLabelValues(note.Kind, result.outcome).Inc()
	return result
}

// flushOutbox sends notifications in order until one fails.
func (n *NEF) flushOutbox(ctx context.Context, locked *member.Table[device], id recordID, d *device) (*device, error) {
	var done []string
	var failed bool
	for _, note := range d.Outbox[:min(len(d.Outbox), outboxBatch)] {
		if locked.Fence().Err() != nil || len(done) > 0 && n.m.Draining() {
			break
		}
		if failed = !n.settle(ctx, id, d, note); failed {
			break
		}
		done = append(done, note.Key)
	}
	return n.edit(ctx, locked, id, func(e *edit) error {
		e.Outbox = slices.DeleteFunc(e.Outbox, func(note *notification) bool { return slices.Contains(done, note.Key) })
		if len(done) > 0 {
			e.OutboxRetry = retry{}
		}
		// A destination that was changed meanwhile has not failed yet.
		if failed && e.destination() == d.destination() {
			e.OutboxRetry.fail(e.now)
		}
		return nil
	})
}

func (d *device) destination() string { return cmp.Or(d.Config, &configuration{}).Destination }

// settle tries a stored notification, and reports whether it needs no other try.
func (n *NEF) settle(ctx context.Context, id recordID, d *device, note *notification) bool {
	// It goes where the configuration points now, so that an application can move.
	owner := d
	if digest := note.Origin.ID[:digestLength]; digest != id.digest {
		var err error
		if owner, err = n.read(ctx, recordID{id.application, digest}); err != nil {
			return false
		}
	}
	destination := note.Origin.Destination
	if owner.Config != nil {
		destination = owner.Config.Destination
	}
	result := n.notify(note, destination, n.limits.NotifyTimeout)
	if result.outcome == outcomeFailed {
		if n.now() < note.Created.add(n.limits.GiveUpAfter) {
			return false
		}
		n.metrics.notifications.WithLabelValues(note.Kind, outcomeAbandoned).Inc()
	}
	if result.outcome != outcomeDelivered {
		n.m.Logger.Warn("a notification is dropped: the application refuses it, or has not taken it within nef.giveUpAfter",
			zap.String("application", id.application), zap.String("subscriber", d.Identity), zap.String("kind", note.Kind), zap.Int("status", result.status))
	}
	return true
}
