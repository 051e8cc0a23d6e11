package nef

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	// maxDelivered is how many delivered packets can still be told from ones that never were.
	maxDelivered   = 4
	resultAttempts = 20
	resultPause    = 250 * time.Millisecond
)

// hasRoom counts the outbox too, since each packet ends as a notification.
func (e *edit) hasRoom() error {
	switch limits := e.n.limits; {
	case len(e.Downlink)+len(e.Broadcasts) >= limits.MaxBuffered:
		return sbi.Problemf(http.StatusForbidden, causeQuotaExceeded, "%d packets are buffered already (nef.maxBuffered)", limits.MaxBuffered)
	case len(e.Outbox) >= limits.MaxPending:
		return sbi.Problemf(http.StatusForbidden, causeQuotaExceeded,
			"%d notifications wait for the notificationDestination to answer (nef.maxPending)", len(e.Outbox))
	}
	return nil
}

// enqueue puts a packet behind all of its priority or higher, and behind one being sent.
func (e *edit) enqueue(p *packet) {
	i := len(e.Downlink)
	for i > 0 && e.Downlink[i-1].Sending == 0 && e.Downlink[i-1].Header.Priority() > p.Header.Priority() {
		i--
	}
	e.Downlink = slices.Insert(e.Downlink, i, p)
}

// submit is for a packet whose sender does not wait: whatever befalls it is notified.
func (e *edit) submit(p *packet) {
	if hindrance := e.hindrance(e.now); hindrance != delivered && !p.mayWait(hindrance) {
		e.finish(p, hindrance)
	} else if e.hasRoom() != nil {
		e.finish(p, overQuota)
	} else {
		e.enqueue(p)
		e.count(e.n.metrics.downlink.WithLabelValues("buffered"))
	}
}

// finish removes a packet and reports its fate, in the same write.
func (e *edit) finish(p *packet, f fate) {
	if e.Downlink = without(e.Downlink, p); len(e.Downlink) == 0 {
		e.DownlinkRetry = retry{}
	}
	e.count(e.n.metrics.downlink.WithLabelValues(f.label))
	result := model.NiddDeliveryResult{DeliveryStatus: f.status, RequestedRetransmissionTime: e.wakesAfter(e.now).time()}
	if p.Broadcast {
		if share := e.Shares[p.Origin.ID[:digestLength]]; share != nil {
			share.Results[p.ID] = result
		}
		return
	}
	if f == delivered {
		e.Delivered = append(e.Delivered[max(len(e.Delivered)-maxDelivered+1, 0):], p.ID[digestLength:])
	}
	e.tell(kindDelivery, p.Origin, p.Header, &model.NiddDownlinkDataDeliveryStatusNotification{
		NiddDownlinkDataTransfer: p.Origin.deliveryURI(e.id.application, p.ID), NiddDeliveryResult: result})
}

// cancel removes a packet that the application no longer wants.
func (e *edit) cancel(p *packet) {
	e.Downlink = without(e.Downlink, p)
	e.count(e.n.metrics.downlink.WithLabelValues("cancelled"))
}

// expire ends what has had its time. A packet that is marked as being sent was
// left so by a worker that is gone, since this one has the lock.
func (n *NEF) expire(ctx context.Context, locked *member.Table[device], id recordID, _ *device) (*device, error) {
	return n.edit(ctx, locked, id, func(e *edit) error {
		for _, p := range slices.Clone(e.Downlink) {
			if p.Sending != 0 {
				e.finish(p, unknown)
			} else if p.Expires <= e.now {
				e.finish(p, expired)
			}
		}
		maps.DeleteFunc(e.Shares, func(_ string, s *share) bool { return s.Expires <= e.now })
		return e.expireConfig(ctx)
	})
}

// sendBuffered sends the first packet of the buffer.
func (n *NEF) sendBuffered(ctx context.Context, locked *member.Table[device], id recordID, _ *device) (*device, error) {
	var p *packet
	var s *session
	d, err := n.edit(ctx, locked, id, func(e *edit) error {
		p, s = nil, e.newestSession()
		if due := e.downlinkDue(); due == 0 || due > e.now || e.Downlink[0].Expires <= e.now {
			return member.ErrUnchanged
		}
		if ended, err := e.groupHasEnded(ctx, e.Downlink[0].Origin); err != nil {
			return err
		} else if ended {
			e.cancel(e.Downlink[0])
			return nil
		}
		if s.allows(downlink, e.now) {
			s.count(downlink)
			p = e.Downlink[0]
			p.Sending = e.now
		}
		return nil
	})
	if p == nil || err != nil && !errors.Is(err, store.ErrUncertain) {
		return d, err
	}
	// A mark that may not have been written, or a lock that is lost, leaves the packet unsent.
	sent := sending{fate: nextHopBusy, session: s, counted: p.Sending}
	if err == nil && locked.Fence().Err() == nil {
		sent = n.send(s, &p.payload, p.Sending)
	}
	// A result that is not written has to be reported as unknown, so it outwaits a
	// restart of the store.
	for attempt := 1; ; attempt++ {
		d, err = n.conclude(context.WithoutCancel(ctx), id, p.ID, sent)
		if !errors.Is(err, store.ErrUnavailable) && !errors.Is(err, store.ErrUncertain) || attempt == resultAttempts || !clock.Sleep(n.m.Clock, resultPause, n.m.Context().Done()) {
			return d, err
		}
	}
}

// conclude writes what came of a Deliver. The packet's mark makes that safe without the lock.
func (n *NEF) conclude(ctx context.Context, id recordID, packetID string, sent sending) (*device, error) {
	return n.edit(ctx, n.devices, id, func(e *edit) error {
		p := e.packet(packetID)
		if p == nil || p.Sending != sent.counted {
			return member.ErrUnchanged
		}
		if e.learn(sent); !p.mayWait(sent.fate) {
			e.finish(p, sent.fate)
			return nil
		}
		p.Sending = 0
		// It may have held back a more urgent one.
		slices.SortStableFunc(e.Downlink, func(a, b *packet) int { return int(a.Header.Priority()) - int(b.Header.Priority()) })
		return nil
	})
}

// learn notes what a Deliver has shown about its session.
func (e *edit) learn(sent sending) {
	s := e.session(sent.session.Nonce)
	if s == nil {
		return
	}
	if sent.fate != delivered && sent.fate != unknown {
		s.refund(sent.counted, e.now)
	}
	switch {
	case sent.fate == delivered:
		s.Asleep, s.Wakes, e.DownlinkRetry = false, 0, retry{}
	case s.Signs != sent.session.Signs || s != e.newestSession():
		// The news is stale, so the next attempt is made at once.
	case sent.fate == noSession:
		e.release(s, "unknown_to_smf")
	case sent.fate == asleep && sent.wait > 0:
		s.Asleep, s.Wakes = true, e.now.add(min(sent.wait, e.n.limits.MaxLatency))
	case sent.fate == asleep:
		s.Asleep, s.Wakes = true, 0
		// Each attempt pages the device, so the pauses start longer.
		e.DownlinkRetry.Failures = max(e.DownlinkRetry.Failures, 3)
		e.DownlinkRetry.fail(e.now)
	case sent.fate == nextHopBusy:
		e.DownlinkRetry.fail(e.now)
	}
}
