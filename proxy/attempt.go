package proxy

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/endpoint"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// result is how an attempt ended: not sent, refused unprocessed, outcome unknown, or answered.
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

// attempt sends the request, which holds a slot, to the chosen peer.
func attempt(x *exchange) stage {
	if problem := compose(&x.out, &x.inbound, &x.choice, x.token.authorization); problem != nil {
		x.proxy.admission.Release(&x.ticket, &x.woken)
		return x.refuse(problem.Response())
	}
	x.sentAt = x.now
	if x.awaitsPhone() {
		x.proxy.transfers.note(&x.inbound, x.choice.Peer(), 1)
	}
	traceAttempt(x)
	if x.choice.Peer().Embedded {
		return callEmbedded(x)
	}
	class := endpoint.Ordinary
	if x.mps {
		class |= endpoint.MPS
	}
	if x.awaitsPhone() {
		class |= endpoint.LongLived
	}
	if err := x.upstream.endpoint.Send(&x.call, class, &x.out, x); err != nil {
		x.result = result{outcome: h2.NotSent, err: err}
		return proceed
	}
	return x.wait(forAnswer, x.deadline)
}

var errNotStarted = fmt.Errorf("%w: the embedded NF has not started", endpoint.ErrUnreachable)

// callEmbedded gives the NF a copy, since it may keep the request.
func callEmbedded(x *exchange) stage {
	nfType := x.choice.Member.NFType
	nf := x.proxy.peers.Load().Embedded[nfType]
	if nf == nil {
		x.result = result{outcome: h2.NotSent, err: errNotStarted}
		return proceed
	}
	req := x.out.Clone()
	return x.offload(func(ctx context.Context) (resume func() stage) {
		resp := x.proxy.serveEmbedded(ctx, nfType, nf, req)
		return func() stage {
			x.result = result{outcome: h2.Answered, resp: resp}
			return stageConclude
		}
	})
}

func (p *Proxy) serveEmbedded(ctx context.Context, nfType string, nf sbi.Handler, req *sbi.Message) (resp *sbi.Message) {
	defer func() {
		if fault := recover(); fault != nil {
			p.log.Error("an embedded NF panicked", zap.String("nfType", nfType), zap.Any("panic", fault), zap.Stack("stack"))
			resp = sbi.Problemf(http.StatusInternalServerError, sbi.CauseSystemFailure, "the embedded %s failed", nfType).Response()
		}
	}()
	return nf.ServeSBI(ctx, req)
}
