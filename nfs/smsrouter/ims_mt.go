package smsrouter

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter/internal/isc"
)

// In a set, a transfer looks for a report that reached another node at these intervals.
const firstPoll, lastPoll = 10 * time.Millisecond, 500 * time.Millisecond

func (*ims) peer() string { return "CSCF" }

// deliver implements domain (TS 24.341 B.6).
func (g *ims) deliver(ctx context.Context, m *message) attempt {
	number := m.number()
	if number == "" {
		return attempt{}
	}
	a := g.terminate(ctx, number, m)
	g.messages.WithLabelValues("mt", a.outcome).Inc()
	return a
}

// number returns the recipient's MSISDN, or "" if the GPSI is none.
func (m *message) number() (number string) {
	if digits, isMSISDN := strings.CutPrefix(m.gpsi, msisdnPrefix); isMSISDN {
		number, _ = isc.Digits(digits)
	}
	return number
}

// hasLateAck reports whether the phone has acknowledged an earlier attempt at the message.
func (g *ims) hasLateAck(ctx context.Context, m *message) bool {
	number := m.number()
	if number == "" {
		return false
	}
	late, _ := g.lateReports.Get(ctx, number) // without the store, the message is sent again
	_, found := newTransfer(number, m.TPDU, late.Value).acknowledgedBefore()
	return found
}

func (g *ims) terminate(ctx context.Context, number string, m *message) attempt {
	priority := m.origin.Priority()
	if !g.admit(priority <= g.options.MPS) {
		return refusal(outcomeFailed, http.StatusServiceUnavailable, sbi.CauseNFCongestion, "too many SIP transactions are under way")
	}
	defer g.active.Add(-1)
	known, err := g.registry.records.Get(ctx, number)
	late, lateErr := g.lateReports.Get(ctx, number)
	if err = errors.Join(err, lateErr); err != nil {
		return attempt{g.m.Problem(err).Response(), outcomeFailed}
	}
	t := newTransfer(number, m.TPDU, late.Value)
	if report, ok := t.acknowledgedBefore(); ok {
		return g.takeLateReport(ctx, t, m, report)
	}
	if known.Value.isAway(g.m.Clock.Now()) {
		g.watch(ctx, number, known.Value)
		return refusal(outcomeAbsent, http.StatusNotFound, smsleg.CauseAbsent, "the S-CSCF reports no contact that takes SMS")
	}
	if !g.transfers.add(t) {
		return refusal(outcomeFailed, http.StatusServiceUnavailable, sbi.CauseNFCongestion, "too many messages are on their way to this phone")
	}
	defer g.transfers.remove(t)

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer g.m.Clock.AfterFunc(g.config.TR1N, cancel).Stop()
	rpdu := slices.Clone(m.RPDU)
	rpdu[1] = t.reference
	out := g.message(m.gpsi, g.uriOf(number, known.Value), known.Value, priority, rpdu)
	out.CallID, out.Settled = t.callID, t.reported
	resp, err := g.endpoint.Do(ctx, out)

	// Only the phone's report counts, and it does so whatever SIP has said.
	if a, ok := g.awaitReport(ctx, t, m, err == nil && resp.IsSuccess()); ok {
		return a
	}
	if !g.transfers.remove(t) {
		<-t.reported
		return reported(m, t.report)
	}
	a := judgeSIP(resp, err)
	if a.outcome == outcomeAbsent || a.outcome == outcomeUnknown {
		g.watch(g.m.Context(), number, known.Value)
	}
	return a
}

// awaitReport waits for the phone's report until ctx ends. Without wait, it only looks whether one has come.
func (g *ims) awaitReport(ctx context.Context, t *transfer, m *message, wait bool) (a attempt, ok bool) {
	for pause := firstPoll; ; pause = min(2*pause, lastPoll) {
		if wait {
			// The store runs on real time, whatever the clock says.
			var poll <-chan time.Time
			if g.m.Store.Shared() {
				poll = time.After(pause)
			}
			select {
			case <-t.reported:
			case <-poll:
			case <-ctx.Done():
				wait = false
			}
		}
		select {
		case <-t.reported:
			return reported(m, t.report), true
		default:
		}
		if g.m.Store.Shared() {
			late, _ := g.lateReports.Get(g.m.Context(), t.number) // the next poll makes up for a failure
			if report, ok := t.answeredIn(late.Value); ok {
				return g.takeLateReport(ctx, t, m, report), true
			}
		}
		if !wait {
			return attempt{}, false
		}
	}
}

// judgeSIP maps the SIP result of a MESSAGE that no report has followed to an outcome.
func judgeSIP(resp *sip.Response, err error) attempt {
	switch {
	case errors.Is(err, isc.ErrNotSent):
		return refusal(outcomeFailed, http.StatusGatewayTimeout, sbi.CauseTargetNFNotReachable, "the CSCF cannot be reached")
	case err != nil:
		return unknown("the CSCF did not answer")
	case resp.IsSuccess():
		return unknown("the phone sent no report")
	}
	switch status := resp.StatusCode; status {
	case sip.StatusRequestTimeout, sip.StatusGatewayTimeout:
		// A proxy has passed the request on, and it may be only the answer that was lost.
		return unknown("the phone did not answer the CSCF")
	case sip.StatusGone, sip.StatusAddressIncomplete, sip.StatusGlobalDoesNotExistAnywhere:
		return refusal(outcomeNoUser, http.StatusNotFound, sbi.CauseUserNotFound, "the IMS has no such subscriber: SIP %d", status)
	case sip.StatusNotFound, sip.StatusTemporarilyUnavailable, // Kamailio's S-CSCF says 404 of a phone that is not registered
		sip.StatusMethodNotAllowed, sip.StatusUnsupportedMediaType, sip.StatusNotAcceptableHere, sip.StatusGlobalNotAcceptable:
		return refusal(outcomeAbsent, http.StatusNotFound, smsleg.CauseAbsent, "no phone takes SMS over IMS for this subscriber now: SIP %d", status)
	default:
		return refusal(outcomeFailed, http.StatusBadGateway, sbi.CauseInboundServerError, "the IMS answered SIP %d", status)
	}
}

func unknown(reason string) attempt {
	a := refusal(outcomeUnknown, http.StatusGatewayTimeout, sbi.CauseTimedOutRequest, "%s, so the message may have arrived", reason)
	peers.Final(a.resp)
	return a
}
