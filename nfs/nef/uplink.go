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
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// deliverUplink is Nnef_SMContext_Deliver (TS 29.541 5.2.2.6). It answers 204
// once the application has the packet or the store does. While the application
// answers and no rate control applies, it writes nothing.
func (n *NEF) deliverUplink(ctx context.Context, contextID string, req *sbi.Message) (*sbi.Message, error) {
	var body model.MoDeliverReqData
	if refusal := n.reader.Multipart(req, &body); refusal != nil {
		return refusal, nil
	}
	entry := journal.Entry{Direction: journal.Uplink, Data: body.Data.Data}
	outcome, err := n.forwardUplink(ctx, contextID, req.Header, &entry)
	n.metrics.uplink.WithLabelValues(outcome).Inc()
	if entry.Outcome = outcome; err != nil {
		entry.Detail = err.Error()
	} else if outcome == "stored" {
		entry.Stage = journal.Try
	}
	n.m.Record(entry)
	if problem, ok := errors.AsType[*sbi.Problem](err); ok {
		// Every member would say the same, and it says nothing of this one's health.
		resp := problem.Response()
		if problem.Status != http.StatusNotFound {
			peers.Final(resp)
		}
		return resp, nil
	}
	return noContent(), err
}

// forwardUplink takes the packet from the entry, and adds its parties as it learns them.
func (n *NEF) forwardUplink(ctx context.Context, contextID string, header sbi.Header, entry *journal.Entry) (outcome string, err error) {
	data := entry.Data
	id, nonce, ok := splitContextID(contextID)
	if !ok {
		return "no_context", errNoContext()
	}
	d, err := n.read(ctx, id)
	if err != nil {
		return "store_failed", err
	}
	entry.Application, entry.GPSI = id.application, d.Identity
	s := d.session(nonce)
	if s == nil {
		return "no_context", errNoContext()
	}
	entry.SUPI = s.SUPI
	if len(data) > n.limits.MaxPacketSize {
		return "too_large", sbi.Problemf(http.StatusRequestEntityTooLarge, causeDataTooLarge,
			"the packet has %d bytes, and maxPacketSize is %d", len(data), n.limits.MaxPacketSize)
	}
	config, err := n.configFor(ctx, id, d, s.groupDigest())
	if err != nil {
		return "store_failed", err
	}
	if config == nil || !n.stillAllowed(id, d, s) {
		return "no_configuration", errNoConfiguration()
	}
	note := newNotification(kindUplink, config.configRef, header, n.now(), &model.NiddUplinkDataNotification{
		NiddConfiguration: config.uri(id.application), NiddIdentity: model.NiddIdentityOf(d.Identity), Data: data})
	entry.ID = note.Key

	if s.limited(uplink) || d.waitsFor(s) || d.Queued&queuedUplinks != 0 {
		if outcome, err := n.admitUplink(ctx, contextID, note); outcome != "" {
			return outcome, err
		}
	}
	return n.notifyOrStore(ctx, id, note, entry)
}

// stillAllowed reports whether the settings of today let an application have a
// session's data. Those under which the session began may have been wider.
func (n *NEF) stillAllowed(id recordID, d *device, s *session) bool {
	a := n.application(id.application)
	return a != nil && a.serves(s) && (a.mayUse(d.Identity) || a.mayUse(s.Group))
}

// admitUplink does, in one write, what a packet needs before it is sent. With no
// outcome, it is still to be sent.
func (n *NEF) admitUplink(ctx context.Context, contextID string, note *notification) (outcome string, err error) {
	var refusal error
	err = n.editContext(ctx, contextID, func(e *edit, s *session) error {
		outcome, refusal = "", nil
		woken := e.waitsFor(s)
		if woken {
			e.wake(s)
		}
		switch {
		case !s.allows(uplink, e.now):
			outcome, refusal = "rate_limited", sbi.Problemf(http.StatusTooManyRequests, causeRateLimit,
				"rate control allows this session no more uplink packets until %s", s.blockedUntil(uplink).time().Format(time.RFC3339))
		case n.uplinks.length(e) > 0: // and this one may not overtake it
			outcome, refusal = e.storeUplink(note)
		}
		if refusal == nil {
			s.count(uplink)
		} else if !woken {
			return member.ErrUnchanged
		}
		return nil
	})
	if err != nil {
		return "store_failed", err
	}
	return outcome, refusal
}

func (e *edit) storeUplink(note *notification) (outcome string, err error) {
	if waiting := e.n.uplinks.length(e); waiting >= e.n.limits.MaxPending {
		return "backlog_full", sbi.Problemf(http.StatusInternalServerError, sbi.CauseInsufficientResources,
			"%d packets of this device wait for its application already (nef.maxPending)", waiting)
	}
	e.n.uplinks.add(e, queue.Item[notification]{Value: note})
	return "stored", nil
}

// notifyTimeout is how long an application may take while a consumer waits. Half of
// the consumer's time is left for the store and the answer.
func (n *NEF) notifyTimeout(ctx context.Context) time.Duration {
	if deadline, ok := ctx.Deadline(); ok {
		return max(min(n.limits.NotifyTimeout, time.Until(deadline)/2), time.Millisecond)
	}
	return n.limits.NotifyTimeout
}

func (n *NEF) notifyOrStore(ctx context.Context, id recordID, note *notification, entry *journal.Entry) (outcome string, err error) {
	result := n.notify(note, note.Config.Destination, n.notifyTimeout(ctx))
	switch result.outcome {
	case outcomeDelivered:
		return "delivered", nil
	case outcomeRefused:
		return "refused_by_application", sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the application refused the packet with %d", result.status)
	}
	note.Failed, entry.Detail = n.now(), result.detail
	_, err = n.edit(ctx, id, func(e *edit) error {
		outcome, err = e.storeUplink(note)
		return err
	})
	if _, refusal := errors.AsType[*sbi.Problem](err); err == nil || refusal {
		return outcome, err
	}
	if result.maybeArrived {
		// A 503 would have the packet sent to another member, and arrive under another key.
		err = errors.Join(store.ErrUncertain, err)
	}
	return "store_failed", err
}
