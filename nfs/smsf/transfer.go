package smsf

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// transfer is what every exchange with a phone has. It belongs to one goroutine
// at a time, and keeps the phone on this member from begin to end.
type transfer struct {
	s    *smsf
	supi string
	hold *member.Hold
	// origin is the header of the request that it is made for.
	origin     sbi.Header
	subscriber *subscriber
	// backup is set once the backup AMF has had to stand in.
	backup  backupAMF
	started time.Time
	// attempts are for the history.
	attempts []journal.Attempt
}

// begin reads the context and takes its lease. An error is for Member.Fail.
func (s *smsf) begin(ctx context.Context, req *sbi.Message, supi string) (transfer, error) {
	supi = strings.Clone(supi) // it outlives the request's header block
	// The lease comes first, so that a full member still redirects an acknowledgement.
	hold, item, err := s.contexts.Hold(ctx, supi)
	if err != nil {
		return transfer{}, err
	}
	if !s.phones.admit(req.Header.Priority()) {
		hold.Release()
		return transfer{}, sbi.Problemf(http.StatusServiceUnavailable, sbi.CauseNFCongestion,
			"the SMSF has as many transfers under way as sms.maxTransfers allows")
	}
	t := transfer{s: s, supi: supi, hold: hold, origin: req.Header, started: s.m.Clock.Now()}
	if t.subscriber = item.Value; s.needsRefresh(t.subscriber, t.started) {
		t.subscriber, err = s.refresh(ctx, req.Header, supi, t.subscriber)
	}
	if err == nil && t.subscriber == nil {
		err = noContext()
	}
	if err != nil {
		t.end()
	}
	return t, err
}

// beginNew is begin for a new message. A draining member first lets the phone's
// transfers finish, so that the message can go to a peer: to take it would let a
// busy phone keep the member from ever draining.
func (s *smsf) beginNew(ctx context.Context, req *sbi.Message, supi string) (transfer, error) {
	if s.m.Draining() {
		if err := s.phones.awaitIdle(ctx, supi); err != nil {
			return transfer{}, member.ErrDraining
		}
	}
	return s.begin(ctx, req, supi)
}

func (t *transfer) end() {
	t.hold.Release()
	t.s.phones.leave()
}

// reload reads the context again, and reports whether the AMF has changed. Any
// member may have changed it. If it is gone or unreadable, the old one stands.
func (t *transfer) reload(ctx context.Context) (moved bool) {
	item, err := t.s.contexts.Get(ctx, t.supi)
	if err != nil || item.Value == nil {
		return false
	}
	if moved = item.Value.amfID != t.subscriber.amfID; moved {
		t.backup = backupAMF{}
	}
	t.subscriber = item.Value
	return moved
}

// detach runs the rest of a transfer after its request has been answered.
func (s *smsf) detach(rest func()) {
	if !s.m.Go(rest) {
		rest() // the SMSF has closed, so every wait and call in it ends at once
	}
}

// timer is a protocol timer that a select can wait for.
type timer struct {
	expired chan struct{}
	clock.Timer
}

func (s *smsf) startTimer(d time.Duration) timer {
	expired := make(chan struct{}, 1)
	return timer{expired, s.m.Clock.AfterFunc(d, func() { signal(expired) })}
}

// signal wakes the goroutine that waits on a channel of one slot.
func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
