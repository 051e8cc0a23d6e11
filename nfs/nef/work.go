package nef

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// chore is one kind of work that a record can fall due for.
type chore struct {
	// due returns zero for never.
	due func(*device) instant
	// do makes progress, writes it through the locked table, and returns the record.
	do func(*NEF, context.Context, *member.Table[device], recordID, *device) (*device, error)
}

// chores are done in this order, on one member at a time.
var chores = [...]chore{
	{(*device).expiryDue, (*NEF).expire},
	{(*device).downlinkDue, (*NEF).sendBuffered},
	{(*device).broadcastDue, (*NEF).advanceBroadcasts},
	{(*device).dissolutionDue, (*NEF).dissolve},
	{(*device).outboxDue, (*NEF).flushOutbox},
	{(*device).releaseDue, (*NEF).notifySMFs},
}

func (n *NEF) due(d *device) time.Time {
	var next instant
	for _, c := range chores {
		next = earliest(next, c.due(d))
	}
	if next == 0 {
		return time.Time{}
	}
	// The store takes the longest overdue first, so what is due at once queues from now.
	return max(next, n.now()).time()
}

func (n *NEF) work(ctx context.Context, locked *member.Table[device], item member.Item[device]) (err error) {
	id, d := parseRecordID(item.ID), item.Value
	for _, c := range chores {
		if due := c.due(d); due != 0 && due <= n.now() {
			if d, err = c.do(n, ctx, locked, id, d); err != nil || n.m.Draining() {
				return err
			}
		}
	}
	return nil
}

// sendingGrace keeps a packet that is being sent out of the other members' polls.
const sendingGrace = time.Second

func (d *device) expiryDue() (due instant) {
	if d.Config != nil {
		due = d.Config.Expires
	}
	for _, p := range d.Downlink {
		if p.Sending != 0 {
			due = earliest(due, p.Sending.add(sendingGrace))
		} else {
			due = earliest(due, p.Expires)
		}
	}
	for _, s := range d.Shares {
		due = earliest(due, s.Expires)
	}
	return due
}

func (d *device) downlinkDue() instant {
	s := d.newestSession()
	if s == nil || len(d.Downlink) == 0 || d.Downlink[0].Sending != 0 {
		return 0
	}
	return max(d.DownlinkRetry.due(), s.Wakes, s.blockedUntil(downlink))
}

func (d *device) broadcastDue() (due instant) {
	for _, b := range d.Broadcasts {
		due = earliest(due, b.Poll.due())
	}
	return due
}

func (d *device) dissolutionDue() instant {
	if d.Dissolved == "" {
		return 0
	}
	return atOnce
}

func (d *device) outboxDue() instant {
	if len(d.Outbox) == 0 {
		return 0
	}
	return d.OutboxRetry.due()
}

func (d *device) releaseDue() (due instant) {
	for _, r := range d.Releases {
		due = earliest(due, r.Retry.due())
	}
	return due
}
