package proxy

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/endpoint"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
	"github.com/sbiproxy/sbiproxy/routing"
)

// history is what the attempts so far have used up and left behind.
type history struct {
	attempts, retries, redirects, searches, diversions int32
	replayed                                           bool
	// uncertain is set once a producer may have processed the request unanswered.
	uncertain bool

	// Where no later attempt does better, the answer is the first of these that is set:
	// the proxy's own refusal for load, a producer's answer, or why none came.
	congestion     *shedReason
	congestionWait time.Duration
	kept           *sbi.Message
	keptFrom       *routing.Choice
	failure        *sbi.Problem
}

// step is what follows an attempt. Its text is a label of the metrics.
type step string

const (
	// stepRelay hands the producer's answer to the consumer.
	stepRelay step = "relay"
	// stepStop answers with the best that the attempts have left.
	stepStop step = "stop"
	// stepReplay sends to the same producer, and stepFailOver to the next.
	stepReplay   step = "replayed"
	stepFailOver step = "failover"
	stepSearch   step = "search"
	stepRedirect step = "redirect"
	stepRenew    step = "token"
)

// conclude ends an attempt, and takes the step that decide gives.
func conclude(x *exchange) stage {
	x.waitingFor = forNothing
	x.attempts++
	if x.awaitsPhone() {
		x.proxy.transfers.note(&x.inbound, x.choice.Peer(), -1)
	}
	x.proxy.admission.Release(&x.ticket, &x.woken)
	traceResult(x)
	learn(x)
	next := decide(x)
	switch x.response = x.result.resp; next {
	case stepRelay:
		return proceed
	case stepRedirect:
		return stageRedirect
	}
	x.keep(x.result, &x.choice)
	if next == stepStop {
		return stageFallBack
	}
	x.proxy.metrics.retries.WithLabelValues(string(next)).Inc()
	switch next {
	case stepReplay:
		x.replayed = true
		return stageAdmit
	case stepRenew:
		x.token.challenged, x.token.renewed = true, true
		return stageToken
	}
	x.plan.GiveUp(x.choice)
	return stageSelect
}

// decide is the one retry decision. A request whose outcome is unknown is sent
// again only if doing it twice is harmless: a second POST is a duplicate SMS.
// Only an unreachable producer loses a request that the plan does not call movable.
func decide(x *exchange) step {
	r := &x.result
	mayRetry := !x.over() && !x.noRetries && !x.looped
	x.uncertain = x.uncertain || r.outcome == h2.Unknown
	switch {
	case r.outcome == h2.Answered:
		return decideAnswer(x, r.resp, mayRetry)
	case !mayRetry, isAny(r.err, endpoint.ErrNotAllowed, h2.ErrRequestTooLarge, h2.ErrResponseTooLarge):
	case errors.Is(r.err, endpoint.ErrUnreachable):
		return stepFailOver // it has cost no producer anything, so it is not charged as a retry
	case r.outcome != h2.Unknown: // the endpoint has given up resending it
		if x.plan.Movable(x.choice) && chargeRetry(x) {
			return stepFailOver
		}
	case x.repeatable() && chargeRetry(x):
		// A lost connection says nothing about the instance, which has the context.
		if !x.replayed || !x.plan.Movable(x.choice) {
			return stepReplay
		}
		return stepFailOver
	}
	return stepStop
}

func decideAnswer(x *exchange, resp *sbi.Message, mayRetry bool) step {
	if resp.Status < 300 || !mayRetry || resp.Header.ResponseInfo().NoRetry {
		return stepRelay
	}
	switch resp.Status {
	case http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return stepRedirect
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		if x.plan.Movable(x.choice) && !x.completes && chargeRetry(x) {
			return stepFailOver
		}
	case http.StatusUnauthorized, http.StatusForbidden:
		if mayRenewToken(x, resp) {
			return stepRenew
		}
	case http.StatusNotFound:
		// A member that was asked only for another's congestion cannot say that the context is gone.
		if x.refusedForLoad() && x.searches == 0 {
			return stepStop
		}
		if x.plan.Search(x.choice, resp) {
			if x.searches++; int(x.searches) <= x.settings.Retry.Search {
				return stepSearch
			}
			return stepStop
		}
	}
	return stepRelay
}

// chargeRetry reports whether the request may have another attempt, and counts
// it against the peer that has made it necessary.
func chargeRetry(x *exchange) bool {
	x.retries++
	return int(x.retries) < x.settings.Retry.Attempts && (x.mps || x.upstream.retries.Spend(x.settings.Retry.Burst))
}

func isAny(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}

func (h *history) refusedForLoad() bool {
	return h.congestion != nil || h.kept != nil && h.kept.RefusedForLoad()
}

// noRoom notes why the chosen peer cannot have the request now, and looks for another.
func (h *history) noRoom(reason *shedReason, retryAfter time.Duration) stage {
	h.congestion, h.congestionWait = reason, retryAfter
	return stageDivert
}

// keep holds on to what an attempt gave, in case no later one does better.
func (h *history) keep(r result, from *routing.Choice) {
	switch {
	case r.outcome == h2.Answered:
		if !h.refusedForLoad() || r.resp.RefusedForLoad() {
			h.kept, h.keptFrom = r.resp.Clone(), new(*from)
		}
	case errors.Is(r.err, endpoint.ErrBusy):
		h.congestion, h.congestionWait = shedBusy, time.Second
	case r.outcome == h2.Unknown, errors.Is(r.err, endpoint.ErrNotAllowed):
		// An earlier refusal would tell the consumer that nothing was done.
		h.kept, h.congestion, h.failure = nil, nil, r.explain(from.Peer().Root.Authority)
	default:
		h.failure = r.explain(from.Peer().Root.Authority)
	}
}

// explain words why an attempt got no answer.
func (r result) explain(address string) *sbi.Problem {
	switch {
	case errors.Is(r.err, endpoint.ErrNotAllowed):
		return sbi.Problemf(http.StatusForbidden, "", "%s is not a known instance, and its address is not within allowTargets", address)
	case errors.Is(r.err, h2.ErrResponseTooLarge):
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseInsufficientResources, "the answer of %s is larger than limits.body or limits.headers", address)
	case errors.Is(r.err, h2.ErrRequestTooLarge):
		return sbi.Problemf(http.StatusRequestHeaderFieldsTooLarge, "", "the headers are larger than %s takes", address)
	case r.outcome == h2.Unknown:
		return sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseTargetNFNotReachable, "%s may have processed the request, but did not answer: %v", address, r.err)
	}
	return sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseTargetNFNotReachable, "%s did not take the request: %v", address, r.err)
}
