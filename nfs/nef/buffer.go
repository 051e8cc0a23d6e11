package nef

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// hasRoom counts the results too, since each packet ends as one.
func (e *edit) hasRoom() error {
	n := e.n
	if n.downlinks.length(e)+n.stored.length(e)+n.groupDeliveries.length(e) >= n.limits.MaxBuffered {
		return sbi.Problemf(http.StatusForbidden, causeQuotaExceeded, "%d packets are buffered already (nef.maxBuffered)", n.limits.MaxBuffered)
	}
	if waiting := n.results.length(e); waiting >= n.limits.MaxPending {
		return sbi.Problemf(http.StatusForbidden, causeQuotaExceeded,
			"%d results wait for the notificationDestination to answer (nef.maxPending)", waiting)
	}
	return nil
}

// item is the packet in the buffer, behind all of its priority or higher.
func (p *packet) item() queue.Item[packet] {
	return queue.Item[packet]{ID: p.ID, Value: p, Rank: uint8(p.Header.Priority()), Expires: p.Expires.time()}
}

func (e *edit) enqueue(p *packet) {
	e.n.downlinks.add(e, p.item())
	e.noteDownlink(p, "buffered", journal.Try)
}

// admit buffers a packet whose sender does not wait, or returns why it cannot.
func (e *edit) admit(p *packet) (failure outcome) {
	if failure = e.blockedBy(e.now); failure != none && !p.mayWait(failure) {
		return failure
	}
	if e.hasRoom() != nil {
		return overQuota
	}
	e.enqueue(p)
	return none
}

// resultOf counts the end of a packet, and words it for the application.
func (e *edit) resultOf(p *packet, o outcome) model.NiddDeliveryResult {
	e.noteDownlink(p, o.label, journal.Final)
	result := model.NiddDeliveryResult{DeliveryStatus: o.status}
	if o != delivered {
		result.RequestedRetransmissionTime = e.wakesAfter(e.now).time()
	}
	return result
}

// report queues the result of a packet, in the transaction that removes it.
func (e *edit) report(p *packet, o outcome) {
	result := e.resultOf(p, o)
	if p.ForGroup {
		e.reportToGroup(p, result, o == failedLate)
		return
	}
	if o.status != model.DeliveryFailureNotReachable {
		result.RequestedRetransmissionTime = time.Time{} // TS 29.122 5.6.2.1.5
	}
	if o == delivered {
		e.Delivered.add(p.ID)
	}
	e.queueResult(p.Config, p.Header, &model.NiddDownlinkDataDeliveryStatusNotification{
		NiddDownlinkDataTransfer: p.Config.deliveryURI(e.id.application, p.ID), NiddDeliveryResult: result})
}

// cancel removes a packet that the application no longer wants.
func (e *edit) cancel(p *packet) {
	e.n.downlinks.cancel(e, p.ID)
	e.noteDownlink(p, "cancelled", journal.Final)
}

// expireBuffered ends a packet that has had its time. The queue calls it while no
// attempt is under way, so a mark was left by a worker that is gone.
func (n *NEF) expireBuffered(ctx context.Context, tx *member.Tx, item queue.Item[packet]) error {
	return n.editing(parseRecordID(item.Key), func(e *edit) error {
		n.downlinks.noteRemoval(e, item.ID)
		o := expired
		if e.Sending == item.ID {
			e.Sending, o = "", unknown
		}
		e.report(item.Value, o)
		return nil
	})(ctx, tx)
}

// maxParked is the longest that a buffer goes without a look. A wake reaches only
// its first packet, which may be cancelled before it has passed that on.
const maxParked = time.Hour

// sendBuffered sends the first packet of a buffer, or says when it can go.
func (n *NEF) sendBuffered(ctx context.Context, d *queue.Delivery[packet]) queue.Result {
	id, p := parseRecordID(d.Key), d.Value
	var s *session
	var now, next instant
	marked, err := n.edit(member.WithReadCache(ctx), id, func(e *edit) (err error) {
		e.tx.Unbounded() // so that a full store drains
		now = e.now
		s, next, err = e.markSending(p)
		return err
	})
	switch {
	case err != nil && (s == nil || !errors.Is(err, store.ErrUncertain)):
		return n.retryAfter(ctx, err)
	case s == nil:
		return queue.RetryAt(min(next, now.add(maxParked)).time())
	}
	// A mark that may not have been written, or a lease that is lost, leaves the packet unsent.
	// It keeps its one attempt then, even if it may not wait.
	sent, waits := transfer{outcome: nextHopBusy, session: s, counted: now}, true
	if err == nil && d.Err() == nil {
		sent = n.send(id, s, p, now)
		waits = p.mayWait(sent.outcome)
	}
	result := queue.Done()
	if waits {
		n.m.Record(journal.Entry{Direction: journal.Downlink, Stage: journal.Try, Outcome: sent.label, SUPI: s.SUPI, GPSI: marked.Identity, Application: id.application, ID: p.ID})
		result = queue.RetryAt(n.now().time()) // at which markSending finds the time
	}
	return result.With(n.editing(id, func(e *edit) error {
		if e.Sending != p.ID {
			return member.ErrUnchanged
		}
		e.Sending = ""
		if e.learn(sent); !waits {
			n.downlinks.noteRemoval(e, p.ID)
			e.conclude(p, sent)
		}
		n.downlinks.changeIn(e).wake = nil // this worker goes on by itself
		return nil
	}))
}

// markSending counts a packet and marks it as being sent, and returns its session.
// With no session it returns when to look at the buffer again.
func (e *edit) markSending(p *packet) (s *session, next instant, err error) {
	if e.Sending != "" {
		// This worker has the key's lease, so the one that made the mark is gone.
		if lost := e.n.downlinks.cancel(e, e.Sending); lost != nil {
			e.conclude(lost, transfer{outcome: unknown})
		}
		e.Sending = ""
		return nil, e.now, nil
	}
	if s = e.downlinkSession(); s == nil {
		return nil, p.Expires, member.ErrUnchanged
	}
	if next = max(e.DownlinkRetry.At, s.Wakes, s.blockedUntil(downlink)); next > e.now {
		return nil, next, member.ErrUnchanged
	}
	// The application's changes rewrite the record, so none can come between this and the mark.
	if current := e.n.downlinks.get(e, p.ID); current == nil || current.Revision != p.Revision || p.Expires <= e.now {
		return nil, e.now, member.ErrUnchanged
	}
	// The end of a group's configuration misses the members that have no session then.
	if owner, err := e.n.configOwner(e.ctx, e.id, e.device, p.Config); err != nil {
		return nil, 0, err
	} else if owner.Config == nil || owner.Config.ID != p.Config.ID {
		e.cancel(p)
		return nil, e.now, nil
	} else if owner.activeConfig(e.now) == nil {
		return nil, e.now.add(minPause), member.ErrUnchanged // its expiry is about to be handled
	}
	if !s.allows(downlink, e.now) {
		return nil, s.blockedUntil(downlink), nil
	}
	s.count(downlink)
	e.Sending = p.ID
	return s, 0, nil
}

// conclude is for a packet that has left the buffer by an attempt.
func (e *edit) conclude(p *packet, sent transfer) {
	switch {
	case e.Failed.has(p.ID): // the AMF's report has overtaken the SMF's answer
	case sent.outcome == storedByAMF:
		e.awaitAMF(p, sent.session)
	default:
		e.report(p, sent.outcome)
	}
}

// learn notes what a Deliver has shown about its session.
func (e *edit) learn(sent transfer) {
	s := e.session(sent.session.Nonce)
	if s == nil {
		return
	}
	if sent.outcome != delivered && sent.outcome != storedByAMF && sent.outcome != unknown {
		s.refund(sent.counted, e.now)
	}
	switch {
	case sent.outcome == delivered:
		e.wake(s)
	case s.Activity != sent.session.Activity || s != e.downlinkSession():
		// The news is stale, so the next attempt is made at once.
	case sent.outcome == noSession:
		e.release(s, "unknown_to_smf")
	case sent.outcome == asleep:
		s.Asleep, s.Wakes = true, 0
		if e.watchReachability(s); sent.wait > 0 {
			s.Wakes = e.now.add(min(sent.wait, e.n.limits.MaxLatency))
			return
		}
		// Each attempt pages the device, so the pauses start longer.
		e.DownlinkRetry.Failures = max(e.DownlinkRetry.Failures, 3)
		e.DownlinkRetry.fail(e.now)
	case sent.outcome == storedByAMF:
		e.watchReachability(s)
	case sent.outcome == nextHopBusy:
		e.DownlinkRetry.fail(e.now)
	}
}

// waitsFor reports whether anything depends on hearing from a session's device.
func (d *device) waitsFor(s *session) bool {
	return s.Asleep || d.Queued&(queuedDownlinks|queuedStored) != 0
}

// wake lets buffered data go, now that the device has been heard from.
func (e *edit) wake(s *session) {
	if s.Asleep || e.DownlinkRetry != (backoff{}) {
		e.n.downlinks.wake(e)
	}
	s.Asleep, s.Wakes, e.DownlinkRetry = false, 0, backoff{}
	s.Activity++
	e.confirmStored(s)
}
