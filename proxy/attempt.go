package proxy

import (
	"context"
	"errors"
	"net/http"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/prefetch"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// result is how an attempt ended: not sent, refused unprocessed, outcome
// unknown, or answered. resp is valid only until conclude returns.
type result struct {
	outcome h2.Outcome
	resp    *sbi.Message
	err     error
}

var errAbandoned = errors.New("no answer came in time")

func abandoned(sent bool) result {
	if sent {
		return result{outcome: h2.Unknown, err: errAbandoned}
	}
	return result{outcome: h2.NotSent, err: errAbandoned}
}

// attempt sends the request, which holds a slot, to the chosen peer once.
func (x *exchange) attempt() {
	if problem := x.compose(); problem != nil {
		x.releaseSlot()
		x.refuse(problem.Response())
		return
	}
	x.sentAt = x.now
	x.noteTransfer(1)
	x.traceAttempt()
	if x.choice.Peer().Embedded {
		x.callEmbedded()
		return
	}
	call, err := x.upstream.client(x.settings.dialling, laneOf(x.mps, x.awaitsPhone())).Send(&x.out, x)
	switch {
	case err == nil:
		x.call = call
		x.wait(forAnswer, x.deadline)
	case errors.Is(err, h2.ErrClosed): // a reload has just replaced the client
		x.conclude(result{outcome: h2.Refused, err: err})
	default:
		x.conclude(result{outcome: h2.NotSent, err: err})
	}
}

// Receive resumes the exchange with the end of its call.
func (x *exchange) Receive(resp *sbi.Message, outcome h2.Outcome, err error) {
	prefetch.From(x, answerSize)
	x.mu.Lock()
	if s, ok := x.responder.(*h2.Stream); ok {
		prefetch.Value(s)
	}
	if outcome == h2.Answered {
		x.now = x.call.AnsweredAt() // spares each response a reading of the clock
	} else {
		x.now = x.proxy.clock.Now()
	}
	x.conclude(result{outcome, resp, err})
	x.unlock()
}

func (x *exchange) noteTransfer(change int32) {
	if !x.awaitsPhone() {
		return
	}
	transfers := &x.proxy.transfers
	if !x.choice.Peer().SharedState {
		transfers.local.Add(change)
	}
	switch {
	case x.route.Op != sbi.OpSendMTSMS:
	case change > 0:
		transfers.open(x.route.Key, x.priority)
	default:
		transfers.close(x.route.Key, x.priority)
	}
}

// callEmbedded gives the NF a copy, since it may keep the request.
func (x *exchange) callEmbedded() {
	nfType, req, log := x.choice.Member.NFType, x.out.Clone(), x.proxy.log
	nf := x.proxy.peers.Load().Embedded[nfType]
	if nf == nil {
		x.conclude(result{outcome: h2.NotSent, err: errors.New("the embedded NF has not started")})
		return
	}
	x.offload(func(ctx context.Context) (resume func()) {
		defer func() {
			if fault := recover(); fault != nil {
				log.Error("an embedded NF panicked", zap.String("nfType", nfType), zap.Any("panic", fault), zap.Stack("stack"))
				failure := sbi.Problemf(http.StatusInternalServerError, sbi.CauseSystemFailure, "the embedded %s failed", nfType)
				resume = func() { x.conclude(result{outcome: h2.Answered, resp: failure.Response()}) }
			}
		}()
		resp := nf.ServeSBI(ctx, req)
		return func() { x.conclude(result{outcome: h2.Answered, resp: resp}) }
	})
}
