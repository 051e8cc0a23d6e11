package member

import (
	"context"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Elsewhere is the error that says which member has to serve a request.
type Elsewhere struct {
	Peer
	status int
}

func (e *Elsewhere) Error() string { return "instance " + e.InstanceID + " serves this context" }

// redirect follows TS 29.500 6.10.9.1. Between instances a RedirectResponse has
// nothing to add to the headers.
func redirect(req *sbi.Message, to *Elsewhere) *sbi.Message {
	return &sbi.Message{Status: to.status, Body: []byte("{}"), Header: sbi.Header{
		{Name: sbi.HeaderLocation, Value: to.APIRoot + req.Path},
		{Name: sbi.HeaderTargetNFID, Value: sbi.ProducerID{Instance: to.InstanceID}.String()},
		{Name: sbi.HeaderContentType, Value: sbi.MediaJSON},
	}}
}

// cameDirectly reports whether a redirect would reach the consumer itself, with no SCP to follow it.
func cameDirectly(req *sbi.Message) bool {
	for _, f := range req.Header {
		if f.Name == sbi.HeaderVia && strings.Contains(f.Value, " SCP-") {
			return false
		}
	}
	return true
}

// forward follows a redirect for a consumer that cannot (TS 29.540 6.1.8).
func (m *Member) forward(ctx context.Context, req, redirect *sbi.Message) *sbi.Message {
	apiRoot, ok := strings.CutSuffix(redirect.Header.Get(sbi.HeaderLocation), req.Path)
	if !ok || m.Outgoing == nil {
		return redirect
	}
	onward := req.Clone()
	onward.Header.Del(sbi.HeaderVia)
	onward.Header.Del(sbi.HeaderRoutingBinding)
	onward.Header.Set(sbi.HeaderTargetAPIRoot, apiRoot)
	return m.Outgoing.ServeSBI(ctx, onward)
}

// sendAway redirects a request that a draining member need not serve. With no
// peer to take it, the request is served, but can start no transfer.
func (r *running) sendAway(req *sbi.Message) *sbi.Message {
	m := r.m
	if !m.Draining() {
		return nil
	}
	key := r.keyOf(req)
	peer, ok := m.roster.pick(key)
	if !ok || m.leases.holdsID(key) {
		return nil
	}
	return redirect(req, &Elsewhere{peer, int(m.leaving.Load())})
}

func (r *running) keyOf(req *sbi.Message) string {
	route := sbi.Classify(req.Method, req.Path)
	if route.Op == nil && r.service.CallbackKey != nil {
		return r.service.CallbackKey(req)
	}
	return route.Key
}
