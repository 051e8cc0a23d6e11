package nef

import (
	"context"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// storedPacket is one that an AMF keeps until its device is reachable (TS 29.518
// 5.2.2.3.1.2). An AMF reports no success, so the packet counts as delivered if the
// device is heard from and no failure follows. At its expiry the outcome is unknown.
type storedPacket struct {
	packet
	Session string `json:"session"`
	Reached bool   `json:"reached,omitempty"`
}

// failureGrace is how long an AMF has to report a failure once the device is reachable.
const failureGrace = 10 * time.Second

func (e *edit) awaitAMF(p *packet, s *session) {
	e.n.stored.add(e, queue.Item[storedPacket]{ID: p.ID, Value: &storedPacket{packet: *p, Session: s.Nonce},
		NotBefore: max(p.Expires, e.now.add(oneAttemptWithin)).time()})
	e.noteDownlink(p, storedByAMF.label, journal.Try)
}

func (e *edit) confirmStored(s *session) {
	packets, err := e.n.stored.all(e.ctx, e.id, e.device)
	e.ok(err)
	for _, p := range packets {
		if p.Session == s.Nonce && !p.Reached {
			p.Reached = true
			e.n.stored.replace(e, queue.Item[storedPacket]{ID: p.ID, Value: p, NotBefore: e.now.add(failureGrace).time()})
		}
	}
}

func (n *NEF) concludeStored(ctx context.Context, d *queue.Delivery[storedPacket]) queue.Result {
	_, err := n.edit(ctx, parseRecordID(d.Key), func(e *edit) error {
		if p := n.stored.get(e, d.ID); p == nil || p.Reached != d.Value.Reached {
			return member.ErrUnchanged
		}
		e.tx.Unbounded()
		o := unknown
		if n.stored.cancel(e, d.ID); d.Value.Reached {
			o = delivered
		}
		e.report(&d.Value.packet, o)
		return nil
	})
	if err != nil {
		return n.retryAfter(ctx, err)
	}
	return queue.Done()
}

// failureURI names a packet in full, so that nothing is stored for one that goes at once.
func (n *NEF) failureURI(id recordID, p *packet) string {
	return n.callbackURI(callbackFailure, id.String()+p.Config.ID+p.ID)
}

// transferFailed takes the AMF's failure of a packet whose Deliver had succeeded. It
// is reported even where that corrects an earlier result.
func (n *NEF) transferFailed(ctx context.Context, name string, req *sbi.Message) (*sbi.Message, error) {
	var failure model.N1N2MsgTxfrFailureNotification
	if refusal := n.reader.JSON(req, &failure); refusal != nil {
		return refusal, nil
	}
	const length = digestLength + nonceLength
	errUnknown := sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "the packet's device or configuration is gone")
	if len(name) <= 2*length {
		return nil, errUnknown
	}
	id, ids := parseRecordID(name[:len(name)-2*length]), name[len(name)-2*length:]
	_, err := n.edit(ctx, id, func(e *edit) error {
		p := &packet{ID: ids[length:], Config: configRef{ID: ids[:length]}}
		if e.Failed.has(p.ID) {
			return member.ErrUnchanged
		}
		if stored := n.stored.cancel(e, p.ID); stored != nil {
			p = &stored.packet
		} else if owner, err := n.configOwner(ctx, id, e.device, p.Config); err != nil {
			return err
		} else if e.Identity == "" || !owner.hasConfig(p.Config.ID, e.now) {
			return errUnknown
		} else if n.results.length(e) >= n.maxStatuses() {
			return sbi.Problemf(http.StatusInternalServerError, sbi.CauseInsufficientResources, "too many results wait for the application")
		} else {
			p.Config, p.ForGroup = owner.Config.configRef, p.ID[:digestLength] != id.digest
		}
		e.Failed.add(p.ID)
		e.Delivered.remove(p.ID)
		e.report(p, failedLate)
		return nil
	})
	return noContent(), err
}
