package nef

import (
	"context"
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// release is a context that the NEF has ended, until its SMF knows and its index
// entries are gone (TS 23.502 4.25.8).
type release struct {
	Session *session `json:"session"`
	Retry   retry    `json:"retry,omitzero"`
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
	e.Sessions = without(e.Sessions, s)
	e.Releases = append(e.Releases, &release{Session: s})
	e.count(e.n.metrics.contexts.WithLabelValues(event))
}

// withdraw ends what depended on a configuration that has gone: the packets that
// came through it, and the sessions that no other configuration covers.
func (e *edit) withdraw(ctx context.Context, configID string) error {
	for _, p := range slices.Clone(e.Downlink) {
		if p.Origin.ID == configID {
			e.cancel(p)
		}
	}
	for _, s := range slices.Clone(e.Sessions) {
		config, err := e.n.configFor(ctx, e.id, e.device, s.groupDigest())
		if err != nil {
			return err
		}
		if config == nil {
			e.release(s, "configuration_ended")
		}
	}
	return nil
}

// notifySMFs makes one attempt at each StatusNotify that is due.
func (n *NEF) notifySMFs(ctx context.Context, locked *member.Table[device], id recordID, d *device) (*device, error) {
	answered := map[string]bool{}
	for _, r := range d.Releases {
		if r.Retry.due() <= n.now() && ctx.Err() == nil {
			answered[r.Session.Nonce] = n.unindex(ctx, id, r.Session) == nil && n.notifySMF(ctx, id, r.Session)
		}
	}
	return n.edit(ctx, locked, id, func(e *edit) error {
		e.Releases = slices.DeleteFunc(e.Releases, func(r *release) bool {
			done, tried := answered[r.Session.Nonce]
			if tried && !done {
				r.Retry.fail(e.now)
			}
			return done
		})
		return nil
	})
}

// notifySMF is Nnef_SMContext_StatusNotify (TS 29.541 5.2.2.4). It reports
// whether the SMF has answered.
func (n *NEF) notifySMF(ctx context.Context, id recordID, s *session) bool {
	if s.NotifyURI == "" {
		return true
	}
	body := &model.SmContextStatusNotification{Status: model.SmContextReleased, SmContextID: contextURI(id, s),
		Cause: model.ReleaseCausePDUSession, SmContextReleasedData: model.SmContextReleasedData{SmallDataRateStatus: s.SmallData.status(n.now())}}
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
