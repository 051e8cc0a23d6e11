package smsc

import (
	"context"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

// lockWait is how long a change to a waiting message waits for the phone's present attempt.
const lockWait = 2 * time.Second

// waiting returns the messages for a number that match.
func (c *core) waiting(ctx context.Context, number string, match func(*held) bool) (found []queue.Item[held], err error) {
	for cursor := ""; ; {
		var items []queue.Item[held]
		if items, cursor, err = c.messages.List(ctx, number, cursor, 256); err != nil {
			return nil, err
		}
		for _, item := range items {
			if item.Value.report == nil && match(item.Value) {
				found = append(found, item)
			}
		}
		if cursor == "" {
			return found, nil
		}
	}
}

// lock keeps attempts away from a number's messages, so that what is said of one is true.
func (c *core) lock(ctx context.Context, number string) (unlock func(), err error) {
	wait, cancel := context.WithTimeout(ctx, lockWait)
	defer cancel()
	hold, err := c.messages.Lock(wait, number)
	switch {
	case errors.Is(err, member.ErrBusy):
		return nil, message.ErrBeingSent
	case err != nil:
		return nil, err
	}
	return hold.Release, nil
}

// replaces reports whether a TP-PID is a replace type, or the return call that
// is handled like one (TS 23.040 9.2.3.9).
func replaces(pid uint8) bool { return pid >= 0x41 && pid <= 0x47 || pid == 0x5f }

// lockReplaced returns the ID of the waiting message whose place h takes, if there
// is one. One that is on its way stays, and the phone then replaces it itself.
func (c *core) lockReplaced(ctx context.Context, h *held) (id string, unlock func(), err error) {
	unlock = func() {}
	byKey := h.ReplaceKey != "" && !h.KeepEarlier
	if !byKey && !replaces(h.PID) {
		return "", unlock, nil
	}
	found, err := c.waiting(ctx, h.Recipient, func(old *held) bool {
		same := byKey && old.ReplaceKey == h.ReplaceKey || replaces(h.PID) && old.PID == h.PID && !isSegment(h) && !isSegment(old)
		return same && old.sent == 0 && old.Application == h.Application && old.From == h.From && (h.Application == "" || old.ID != h.ID)
	})
	if len(found) == 0 {
		return "", unlock, err
	}
	release, err := c.lock(ctx, h.Recipient)
	if errors.Is(err, message.ErrBeingSent) {
		return "", unlock, nil
	}
	return found[len(found)-1].ID, release, err
}

// isSegment reports whether h is one segment of a long message that its sender
// split. Those share their replace type, and must not replace each other.
func isSegment(h *held) bool {
	if len(h.Parts) != 1 || !h.Parts[0].HasHeader {
		return false
	}
	u, _ := h.Parts[0].Unpack()
	_, _, _, ok := u.Segment()
	return ok
}

// remove ends a waiting message before its time. Its key is locked.
func (c *core) remove(ctx context.Context, tx *member.Tx, number, id string, r message.Result) error {
	item, err := c.messages.CancelTx(ctx, tx, number, id)
	switch {
	case err != nil:
		return err
	case item.Value == nil:
		return message.ErrNotHeld
	}
	return c.finish(ctx, tx, item.Value, r, nil)
}

var cancelled = message.Result{Status: message.Cancelled, Code: sms.StatusDeleted, Reason: "its sender cancelled it"}

// Cancel implements message.Centre.
func (c *core) Cancel(ctx context.Context, recipient, id string) error {
	return c.cancel(ctx, recipient, id, cancelled)
}

func (c *core) cancel(ctx context.Context, recipient, id string, r message.Result) error {
	unlock, err := c.lock(ctx, recipient)
	if err != nil {
		return err
	}
	defer unlock()
	return c.m.Transact(ctx, func(tx *member.Tx) error { return c.remove(ctx, tx, recipient, id, r) })
}

// Replace implements message.Centre.
func (c *core) Replace(ctx context.Context, recipient, id string, change func(*message.Message) error, also func(*member.Tx, *message.Message) error) error {
	unlock, err := c.lock(ctx, recipient)
	if err != nil {
		return err
	}
	defer unlock()
	item, err := c.messages.Get(ctx, recipient, id)
	switch {
	case err != nil:
		return err
	case item.Value == nil:
		return message.ErrNotHeld
	case item.Value.sent > 0:
		return message.ErrBeingSent
	}
	h, now, counted := item.Value, c.m.Clock.Now(), item.Value.ValidUntil
	next := h.Message
	if err := change(&next); err != nil {
		return err
	}
	if err := c.normalise(&next, now); err != nil {
		return err
	}
	// The next attempt gives the new content a time stamp of its own.
	h.Parts, h.NotBefore, h.ValidUntil, h.Tag, h.timestamp = next.Parts, next.NotBefore, next.ValidUntil, next.Tag, time.Time{}
	if !next.NotBefore.IsZero() || item.NotBefore.After(now) {
		item.NotBefore = next.NotBefore
	}
	item.Expires = next.ValidUntil
	return c.m.Transact(ctx, func(tx *member.Tx) error {
		if also != nil {
			if err := also(tx, &h.Message); err != nil {
				return err
			}
		}
		tx.OnCommit(func() {
			c.quotas.add(h.account(), counted, -1)
			c.quotas.add(h.account(), h.ValidUntil, 1)
		})
		return c.messages.PutTx(ctx, tx, item)
	})
}

// Waiting implements message.Centre.
func (c *core) Waiting(ctx context.Context, recipient string) ([]*message.Message, error) {
	items, err := c.waiting(ctx, recipient, func(*held) bool { return true })
	messages := make([]*message.Message, len(items))
	for i, item := range items {
		messages[i] = &item.Value.Message
	}
	return messages, err
}
