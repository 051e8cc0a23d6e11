package member

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Errors of holds and locks.
var (
	ErrBusy     = errors.New("something else is working on this context")
	ErrDraining = errors.New("this instance is draining and starts no new transfer")
)

// Elsewhere is the error that says which member has to serve a request.
type Elsewhere struct {
	Peer
	status int
}

func (e *Elsewhere) Error() string { return "instance " + e.InstanceID + " serves this context" }

// Fail turns an error of this package or of the store into the answer to req:
// a redirect for Elsewhere, and otherwise what Problem says.
func (m *Member) Fail(req *sbi.Message, err error) *sbi.Message {
	if elsewhere, ok := errors.AsType[*Elsewhere](err); ok {
		return redirect(req, elsewhere)
	}
	resp := m.Problem(err).Response()
	if errors.Is(err, store.ErrUncertain) {
		resp.Header.Add(sbi.HeaderResponseInfo, sbi.ResponseInfo{NoRetry: true}.String())
	}
	return resp
}

// Problem describes an error to a peer. An *sbi.Problem stands for itself. A
// 503 says that the failed step changed nothing, so another member may be tried.
func (m *Member) Problem(err error) *sbi.Problem {
	if problem, ok := errors.AsType[*sbi.Problem](err); ok {
		return problem
	}
	for _, known := range problems {
		if errors.Is(err, known.err) {
			// The details, with the store's address, are for the log alone.
			return sbi.Problemf(known.status, known.cause, "%v", known.err)
		}
	}
	if elsewhere, ok := errors.AsType[*Elsewhere](err); ok {
		return sbi.Problemf(http.StatusServiceUnavailable, "", "%v", elsewhere)
	}
	m.Logger.Error("a request failed", zap.Error(err))
	return sbi.Problemf(http.StatusInternalServerError, sbi.CauseSystemFailure, "the %s failed; its log says why", m.NFType)
}

var problems = []struct {
	err    error
	status int
	cause  string
}{
	{store.ErrUncertain, http.StatusInternalServerError, sbi.CauseSystemFailure},
	{store.ErrFull, http.StatusInternalServerError, sbi.CauseInsufficientResources},
	{store.ErrInvalid, http.StatusBadRequest, sbi.CauseUnspecifiedMsgFailure},
	{store.ErrUnavailable, http.StatusServiceUnavailable, ""},
	{store.ErrLeaseLost, http.StatusServiceUnavailable, ""},
	{store.ErrConflict, http.StatusServiceUnavailable, sbi.CauseNFCongestion},
	{ErrBusy, http.StatusServiceUnavailable, sbi.CauseNFCongestion},
	{ErrDraining, http.StatusServiceUnavailable, ""},
	{context.DeadlineExceeded, http.StatusGatewayTimeout, sbi.CauseTimedOutRequest},
	{context.Canceled, http.StatusGatewayTimeout, sbi.CauseTimedOutRequest},
}

// redirect follows TS 29.500 6.10.9.1. Between instances a RedirectResponse has
// nothing to add to the headers.
func redirect(req *sbi.Message, to *Elsewhere) *sbi.Message {
	return &sbi.Message{Status: to.status, Body: []byte("{}"), Header: sbi.Header{
		{Name: sbi.HeaderLocation, Value: to.APIRoot + req.Path},
		{Name: sbi.HeaderTargetNFID, Value: sbi.ProducerID{Instance: to.InstanceID}.String()},
		{Name: sbi.HeaderContentType, Value: sbi.MediaJSON},
	}}
}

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
