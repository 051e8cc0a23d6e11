package nef

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// Kinds of notification, and what an attempt at one comes to.
const (
	kindUplink        = "uplink"
	kindDelivery      = "delivery_status"
	kindConfiguration = "configuration_status"
	kindTest          = "test"
	kindRelease       = "context_release"
	kindSMS           = "sms"
	kindTrigger       = "configuration_trigger"

	outcomeDelivered = "delivered"
	// outcomeRefused is an answer that another attempt would not change.
	outcomeRefused   = "refused"
	outcomeFailed    = "failed"
	outcomeAbandoned = "abandoned"
)

// notification is a POST to an application.
type notification struct {
	// Key is the same on every attempt, so that the application can tell a repeat.
	Key     string          `json:"key"`
	Kind    string          `json:"kind"`
	Config  configRef       `json:"origin"`
	Header  sbi.Header      `json:"header,omitempty"`
	Body    json.RawMessage `json:"body"`
	Created instant         `json:"at"`
	// Failed is when an attempt failed before the notification was stored.
	Failed instant `json:"failed,omitempty"`
}

func newNotification(kind string, config configRef, header sbi.Header, now instant, body any) *notification {
	note := &notification{Key: rand.Text(), Kind: kind, Config: config, Header: carriedOver(header), Created: now}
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

// queueResult needs no check for room: hasRoom has made one for each packet.
func (e *edit) queueResult(config configRef, header sbi.Header, body any) {
	e.n.results.add(e, queue.Item[notification]{Value: newNotification(kindDelivery, config, header, e.now, body)})
}

// queueStatus is for what the application was not promised, so it may be left out.
func (e *edit) queueStatus(kind string, config configRef, body any) {
	if e.n.statuses.length(e) < e.n.maxStatuses() {
		e.n.statuses.add(e, queue.Item[notification]{Value: newNotification(kind, config, nil, e.now, body)})
	}
}

func (n *NEF) maxStatuses() int { return 2 * n.limits.MaxPending }

// wakeNotifications has what waits tried at once, at the configuration's destination.
func (e *edit) wakeNotifications() {
	e.n.uplinks.wake(e)
	e.n.results.wake(e)
	e.n.statuses.wake(e)
}

type attempt struct {
	outcome      string
	status       int
	maybeArrived bool
	// detail says, for the history, why it failed.
	detail string
}

// notify makes one attempt.
func (n *NEF) notify(note *notification, destination string, timeout time.Duration) attempt {
	status, err := n.notifier.Post(destination, northbound.Notification{Key: note.Key, Header: note.Header, Body: note.Body}, timeout)
	result := attempt{outcome: outcomeFailed, status: status, maybeArrived: northbound.MayHaveArrived(err)}
	switch {
	case err != nil:
		result.detail = "the application was not reached: " + err.Error()
		n.m.Logger.Debug("an application was not reached", zap.Error(err))
	case status/100 == 2:
		result.outcome = outcomeDelivered
	default:
		if result.detail = "the application answered " + strconv.Itoa(status); northbound.RefusesBody(status) {
			result.outcome = outcomeRefused
		}
	}
	n.metrics.notifications.WithLabelValues(note.Kind, result.outcome).Inc()
	return result
}

// sendNotification tries a stored notification. It goes where the configuration
// points now, so that an application can move.
func (n *NEF) sendNotification(ctx context.Context, from deviceQueue[notification], d *queue.Delivery[notification]) queue.Result {
	id, note := parseRecordID(d.Key), d.Value
	owner, err := n.read(ctx, recordID{id.application, note.Config.digest()})
	if err != nil {
		return n.retryAfter(ctx, err)
	}
	destination := cmp.Or(owner.LastDestination, note.Config.Destination)
	if owner.Config != nil {
		destination = owner.Config.Destination
	}
	if next := note.Failed.add(minPause); n.now() < next && destination == note.Config.Destination {
		return queue.RetryAt(next.time())
	}
	result := n.notify(note, destination, n.limits.NotifyTimeout)
	again := result.outcome == outcomeFailed && n.now() < note.Created.add(n.limits.GiveUpAfter)
	if note.Kind == kindUplink {
		n.recordStoredUplink(ctx, id, owner, note, result, !again)
	}
	if result.outcome == outcomeFailed {
		if again {
			return n.retryNotification(ctx, from, d, owner, result.status)
		}
		n.metrics.notifications.WithLabelValues(note.Kind, outcomeAbandoned).Inc()
	}
	if result.outcome != outcomeDelivered {
		n.m.Logger.Warn("a notification is dropped: the application refuses it, or has not taken it within nef.giveUpAfter",
			zap.String("application", id.application), zap.String("subscriber", owner.Identity), zap.String("kind", note.Kind), zap.Int("status", result.status))
	}
	return from.done(n, d)
}

// retryNotification keeps a notification that the application turns down from holding
// up others. Only the uplink packets of one configuration have an order to keep.
func (n *NEF) retryNotification(ctx context.Context, from deviceQueue[notification], d *queue.Delivery[notification], owner *device, status int) queue.Result {
	note := d.Value
	switch {
	case !d.More || status == 0 || status == http.StatusTooManyRequests || status > http.StatusInternalServerError:
		return queue.Retry() // nothing waits behind it, or all would fare alike
	case from.bit != queuedUplinks:
		return from.postpone(n, d, from, note.Created)
	case owner.Config != nil && owner.Config.ID != note.Config.ID:
		if size, err := n.statuses.Len(ctx, d.Key); err == nil && size < n.maxStatuses() {
			return from.postpone(n, d, n.statuses, note.Created)
		}
	}
	return queue.Retry()
}
