package proxy

import (
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
	"github.com/sbiproxy/sbiproxy/routing"
)

// history is what the attempts so far have used up and left behind.
type history struct {
	attempts, retries, redirects, searches, diversions int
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

// step is what follows an attempt.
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

// conclude ends an attempt and takes the next step.
func (x *exchange) conclude(r result) {
	x.waitingFor = forNothing
	x.attempts++
	x.noteTransfer(-1)
	x.releaseSlot()
	x.traceResult(r)
	x.learn(r)
	next := x.decide(r)
	switch next {
	case stepRelay:
		x.relay(r.resp)
		return
	case stepRedirect:
		x.redirect(r.resp)
		return
	}
	x.keep(r)
	if next != stepStop {
		x.proxy.metrics.retries.WithLabelValues(string(next)).Inc()
	}
	switch next {
	case stepReplay:
		x.admit()
	case stepRenew:
		x.token.challenged, x.token.renewed = true, true
		x.withToken()
	case stepFailOver, stepSearch:
		x.plan.GiveUp(x.choice)
		x.selectProducer()
	default:
		x.exhausted()
	}
}

// decide is the one retry decision. A request whose outcome is unknown is sent
// again only if doing it twice is harmless: a second POST is a duplicate SMS.
func (x *exchange) decide(r result) step {
	mayRetry := !x.over() && !x.noRetries && !x.looped
	switch r.outcome {
	case h2.NotSent:
		// It has cost no producer anything, so it is not charged as a retry.
		if mayRetry && !errors.Is(r.err, errNotAllowed) && !errors.Is(r.err, h2.ErrRequestTooLarge) {
			return stepFailOver
		}
	case h2.Refused:
		if mayRetry && !x.replayed {
			x.replayed = true
			return stepReplay
		}
		if mayRetry && x.chargeRetry() {
			return stepFailOver
		}
	case h2.Unknown:
		x.uncertain = true
		if mayRetry && x.repeatable() && !errors.Is(r.err, h2.ErrResponseTooLarge) && x.chargeRetry() {
			// A connection that died idle says nothing about the instance, which has the context.
			if !x.replayed {
				x.replayed = true
				return stepReplay
			}
			return stepFailOver
		}
	case h2.Answered:
		return x.decideAnswer(r.resp, mayRetry)
	}
	return stepStop
}

func (x *exchange) decideAnswer(resp *sbi.Message, mayRetry bool) step {
	if resp.Status < 300 || !mayRetry || resp.Header.ResponseInfo().NoRetry {
		return stepRelay
	}
	switch resp.Status {
	case http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return stepRedirect
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		if x.plan.Movable(x.choice) && !x.completes && x.chargeRetry() {
			return stepFailOver
		}
	case http.StatusUnauthorized, http.StatusForbidden:
		if x.mayRenewToken(resp) {
			return stepRenew
		}
	case http.StatusNotFound:
		// A member that was asked only for another's congestion cannot say that the context is gone.
		if x.refusedForLoad() && x.searches == 0 {
			return stepStop
		}
		if x.plan.Search(x.choice, resp) {
			if x.searches++; x.searches <= x.settings.Retry.Search {
				return stepSearch
			}
			return stepStop
		}
	}
	return stepRelay
}

func (x *exchange) refusedForLoad() bool {
	return x.congestion != nil || x.kept != nil && x.kept.RefusedForLoad()
}

func (x *exchange) repeatable() bool {
	if op := x.route.Op; op != nil {
		return op.Repeatable
	}
	switch x.req.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPut, http.MethodDelete:
		return true
	}
	return false
}

// keep holds on to what an attempt gave, in case no later one does better.
func (x *exchange) keep(r result) {
	switch {
	case r.outcome == h2.Answered:
		if !x.refusedForLoad() || r.resp.RefusedForLoad() {
			x.kept, x.keptFrom = r.resp.Clone(), new(x.choice)
		}
	case errors.Is(r.err, h2.ErrBusy):
		x.congestion, x.congestionWait = shedBusy, time.Second
	case r.outcome == h2.Unknown, errors.Is(r.err, errNotAllowed):
		// An earlier refusal would tell the consumer that nothing was done.
		x.kept, x.congestion, x.failure = nil, nil, x.explain(r)
	default:
		x.failure = x.explain(r)
	}
}

// chargeRetry reports whether the request may have another attempt, and counts it.
func (x *exchange) chargeRetry() bool {
	x.retries++
	return x.retries < x.settings.Retry.Attempts && (x.mps || x.proxy.retries.spend(&x.settings.Retry))
}

// retryBudget keeps retries to a share of the traffic, so that they cannot
// multiply an overload (TS 29.500 5.2.8). It counts hundredths of a retry.
type retryBudget struct{ spent atomic.Int64 }

func (b *retryBudget) earn(r *Retry) {
	if spent := b.spent.Load(); spent > 0 {
		b.spent.Add(-min(int64(r.Budget), spent))
	}
}

func (b *retryBudget) spend(r *Retry) bool {
	if b.spent.Add(100) > int64(r.Burst)*100 {
		b.spent.Add(-100)
		return false
	}
	return true
}
