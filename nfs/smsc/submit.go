package smsc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	maxParts = 255
	// maxSchedule is how far ahead a message may be scheduled.
	maxSchedule = 366 * day
	// maxCommits ordinary submissions are written at one time. The store commits all waiting
	// writes together, so each write of an MPS message would otherwise wait for a whole flood.
	maxCommits = 32
)

// Submit implements message.Centre.
func (c *core) Submit(ctx context.Context, m *message.Message, also func(*member.Tx) error) (err error) {
	defer func() { c.noteSubmission(sourceApplication, entryOf(m, journal.Submit), err) }()
	h := &held{Message: *m}
	if err := c.prepare(ctx, h); err != nil {
		return err
	}
	defer func() { c.releaseTimestamps(h, err) }()
	*m = h.Message
	commit := func(enqueue func(*member.Tx) error) error {
		build := func(tx *member.Tx) error {
			if also != nil {
				if err := also(tx); err != nil {
					return err
				}
			}
			return enqueue(tx)
		}
		return c.admit(ctx, h.Priority, func() error { return c.m.Transact(ctx, build) })
	}
	if !message.IsHandedOver(m, c.applications) {
		return c.store(ctx, h, commit)
	}
	return refusalOf(commit(func(tx *member.Tx) error {
		if err := c.applications.Receive(ctx, tx, m); err != nil {
			return err
		}
		r := message.Result{Status: message.Delivered, Code: sms.StatusForwarded, At: m.Submitted}
		tx.OnCommit(func() { c.noteResult(m, r, nil) })
		return c.applications.Finished(ctx, tx.Unbounded(), m, r)
	}))
}

// prepare checks a new message, and gives it its recipient and its times.
func (c *core) prepare(ctx context.Context, h *held) error {
	now := c.m.Clock.Now()
	h.Submitted = now
	if err := c.normalise(&h.Message, now); err != nil {
		return err
	}
	var mps bool
	if h.Recipient == "" {
		var err error
		if h.Recipient, mps, err = c.resolve(ctx, h.To, h.origin()); err != nil {
			return err
		}
	} else if r, ok := c.recipients.route(h.Recipient, now); ok {
		mps = r.mps
	}
	if mps {
		h.Priority = min(h.Priority, c.options.MPS)
	}
	switch {
	case c.applications.Owns(h.Recipient):
		// Only a phone needs distinct time stamps, and a busy application's would run far ahead.
		h.timestamp = now.Truncate(time.Second)
	case h.NotBefore.IsZero():
		h.timestamp = c.recipients.reserveTimestamps(h.Recipient, now, len(h.Parts))
	}
	return nil
}

// releaseTimestamps undoes prepare for a message that was not stored, so that a sender
// who keeps trying does not push the recipient's time stamps into the future.
func (c *core) releaseTimestamps(h *held, err error) {
	if err != nil && !errors.Is(err, store.ErrUncertain) {
		c.recipients.releaseTimestamps(h.Recipient, h.timestamp, len(h.Parts))
	}
}

// admit runs commit: at once for an MPS message, and for any other once there is room.
func (c *core) admit(ctx context.Context, priority sbi.Priority, commit func() error) error {
	if c.isMPS(priority) {
		return commit()
	}
	select {
	case c.commits <- struct{}{}:
		defer func() { <-c.commits }()
		return commit()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// normalise makes sure that a message can be encoded, and bounds its validity.
func (c *core) normalise(m *message.Message, now time.Time) error {
	if len(m.Parts) == 0 || len(m.Parts) > maxParts {
		return fmt.Errorf("%w: it must have 1 to %d parts", message.ErrInvalid, maxParts)
	}
	if m.Application != "" {
		if _, err := (&sms.Deliver{Originator: m.From}).Encode(); err != nil {
			return fmt.Errorf("%w: %w", message.ErrInvalid, err)
		}
	}
	start := m.NotBefore
	if !start.After(now) {
		start, m.NotBefore = now, time.Time{}
	}
	if m.ValidUntil.IsZero() {
		m.ValidUntil = start.Add(c.options.Validity)
	}
	if latest := start.Add(c.options.MaxValidity); m.ValidUntil.After(latest) {
		m.ValidUntil = latest
	}
	switch {
	case start.Sub(now) > maxSchedule:
		return fmt.Errorf("%w: it is scheduled more than a year ahead", message.ErrInvalid)
	case !m.ValidUntil.After(start):
		return fmt.Errorf("%w: its validity ends before it could be sent", message.ErrInvalid)
	}
	return nil
}

// store makes a prepared message durable. Commit runs the transaction, to which
// it may add writes of its own.
func (c *core) store(ctx context.Context, h *held, commit func(enqueue func(*member.Tx) error) error) error {
	replaced, unlock, err := c.lockReplaced(ctx, h)
	if err != nil {
		return err
	}
	defer unlock()
	limit := c.options.MaxPerSender
	if h.Application != "" {
		limit = c.options.MaxPerApplication
	}
	if c.isMPS(h.Priority) {
		limit *= 2
	}
	if replaced != "" {
		limit++
	}
	if ok, err := c.quotas.reserve(ctx, h.account(), h.ValidUntil, limit); err != nil {
		return err
	} else if !ok {
		return message.ErrSenderFull
	}
	item, id := c.itemOf(h), ""
	err = commit(func(tx *member.Tx) error {
		if replaced != "" {
			err := c.remove(ctx, tx, item.Key, replaced, message.Result{Status: message.Replaced, Code: sms.StatusReplaced, Reason: "a later message took its place"})
			if err != nil && !errors.Is(err, message.ErrNotHeld) {
				return err
			}
		}
		id = c.messages.EnqueueTx(tx, item)
		return nil
	})
	if errors.Is(err, store.ErrUncertain) && id != "" {
		// A message that was stored after all counts until it ends. One that cannot be
		// found does not, or an outage of the store would use up its sender's quota.
		if found, _ := c.messages.Get(ctx, item.Key, id); found.Value != nil {
			return err
		}
	}
	if err != nil {
		c.quotas.add(h.account(), h.ValidUntil, -1)
	}
	return refusalOf(err)
}

// refusalOf gives the queue's refusals the names of the seam.
func refusalOf(err error) error {
	switch {
	case errors.Is(err, queue.ErrKeyFull):
		return message.ErrRecipientFull
	case errors.Is(err, queue.ErrFull):
		return message.ErrCentreFull
	case errors.Is(err, queue.ErrDuplicate):
		return message.ErrDuplicate
	}
	return err
}

func (c *core) isMPS(p sbi.Priority) bool { return p <= c.options.MPS }

// itemOf leaves it to the queue to name a phone's message, which is cheaper.
func (c *core) itemOf(h *held) queue.Item[held] {
	item := queue.Item[held]{Key: h.Recipient, Value: h, NotBefore: h.NotBefore, Expires: h.ValidUntil}
	if h.Application != "" {
		item.ID = h.ID
	}
	if item.Rank = uint8(h.Priority); c.isMPS(h.Priority) {
		item.Priority = queue.MPS
	}
	return item
}
