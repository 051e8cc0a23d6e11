package nef

import (
	"context"
	"net/http"
	"slices"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// release is a context that the NEF has ended, until its SMF knows and its index
// entries are gone (TS 23.502 4.25.8).
type release struct {
	Session *session     `json:"session"`
	APN     *rateControl `json:"apn,omitempty"`
	Created instant      `json:"at"`
}

// Release ends an SM context on an operator's word. Its SMF is notified until it
// answers. An error is an *sbi.Problem.
func (n *NEF) Release(ctx context.Context, smContextID string) error {
	err := n.editContext(ctx, smContextID, func(e *edit, s *session) error {
		e.release(s, "released_by_operator")
		return nil
	})
	if err != nil {
		return n.m.Problem(err)
	}
	return nil
}

func (e *edit) release(s *session, event string) {
	e.removeSession(s, event)
	e.n.releases.add(e, queue.Item[release]{Value: &release{s, s.apn, e.now}})
}

// removeSession wakes the buffer, which may have another session to use.
func (e *edit) removeSession(s *session, event string) {
	e.Sessions = without(e.Sessions, s)
	e.count(e.n.metrics.contexts.WithLabelValues(event))
	if len(e.Sessions) > 0 {
		e.n.downlinks.wake(e)
	}
}

// withdraw ends what depended on a configuration that has gone: the packets that
// came through it, and the sessions that no other configuration covers. A packet
// that is being sent is left to its worker.
func (e *edit) withdraw(configID string, end func(*packet)) error {
	packets, err := e.n.downlinks.all(e.ctx, e.id, e.device)
	if err != nil {
		return err
	}
	for _, p := range packets {
		if p.Config.ID == configID && p.ID != e.Sending {
			end(p)
		}
	}
	for _, s := range slices.Clone(e.Sessions) {
		config, err := e.n.configFor(e.ctx, e.id, e.device, s.groupDigest())
		if err != nil {
			return err
		}
		if config == nil {
			e.release(s, "configuration_ended")
		}
	}
	return nil
}

// sendRelease makes one attempt at a StatusNotify.
func (n *NEF) sendRelease(ctx context.Context, d *queue.Delivery[release]) queue.Result {
	id, r := parseRecordID(d.Key), d.Value
	r.Session.apn = r.APN
	if err := n.unindex(ctx, id, r.Session); err != nil {
		return n.retryAfter(ctx, err)
	}
	switch {
	case n.notifySMF(ctx, id, r.Session):
	case n.now() >= r.Created.add(n.limits.GiveUpAfter):
		n.metrics.notifications.WithLabelValues(kindRelease, outcomeAbandoned).Inc()
		n.m.Logger.Warn("a StatusNotify is dropped: no SMF has answered it within nef.giveUpAfter", zap.String("subscriber", r.Session.SUPI))
	case d.More: // which may be for another SMF
		return n.releases.postpone(n, d, n.releases, r.Created)
	default:
		return queue.Retry()
	}
	return n.releases.done(n, d)
}

// notifySMF is Nnef_SMContext_StatusNotify (TS 29.541 5.2.2.4). It reports
// whether the SMF has answered.
func (n *NEF) notifySMF(ctx context.Context, id recordID, s *session) bool {
	if s.NotifyURI == "" {
		return true
	}
	body := &model.SmContextStatusNotification{Status: model.SmContextReleased, SmContextID: contextURI(id, s),
		Cause: model.ReleaseCausePDUSession, SmContextReleasedData: s.rateStatus(n.now())}
	req := model.NewRequest(http.MethodPost, "", body)
	req.Header.Add(sbi.HeaderCallback, "Nnef_SMContext_StatusNotify")
	ctx, cancel := context.WithTimeout(ctx, n.limits.NotifyTimeout)
	defer cancel()
	resp := n.m.CallURI(ctx, member.Target{URI: s.NotifyURI, Service: "smf-callback", Binding: s.Binding}, req)

	outcome := outcomeFailed
	if resp.Succeeded() {
		outcome = outcomeDelivered
	} else if peers.Refused(resp) {
		outcome = outcomeRefused
	}
	n.metrics.notifications.WithLabelValues(kindRelease, outcome).Inc()
	return outcome != outcomeFailed
}
