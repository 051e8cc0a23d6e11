package member

import (
	"context"
	"errors"
	"net/http"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Errors of holds and locks.
var (
	ErrBusy     = errors.New("something else is working on this context")
	ErrDraining = errors.New("this instance is draining and starts no new transfer")
)

// Fail turns an error of this package or of the store into the answer to req:
// a redirect for Elsewhere, and otherwise what Problem says.
func (m *Member) Fail(req *sbi.Message, err error) *sbi.Message {
	if elsewhere, ok := errors.AsType[*Elsewhere](err); ok {
		return redirect(req, elsewhere)
	}
	resp := m.Problem(err).Response()
	if errors.Is(err, store.ErrUncertain) {
		return peers.Final(resp)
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
