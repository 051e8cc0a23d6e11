package proxy

import (
	"context"
	"errors"
	"net/http"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
	"github.com/sbiproxy/sbiproxy/routing"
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
	x.mu.Lock()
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

// compose writes the request as the peer is to get it (TS 29.500 6.10.2.4, 6.10.2.5).
func (x *exchange) compose() *sbi.Problem {
	c, root := &x.choice, x.choice.Root
	if c.Hop != nil {
		root = c.Hop.Root
	}
	x.out = sbi.Message{
		Method: x.req.Method, Scheme: root.Scheme, Authority: root.Authority, Path: x.req.Path,
		Header: x.out.Header[:0], Body: x.req.Body,
	}
	if c.Selected() && c.Member.CallbackPath != "" && c.Reason != routing.ByRedirect {
		x.out.Path = c.Member.CallbackPath
	}
	embedded := c.Peer().Embedded
	if root.Prefix != "" && !embedded {
		x.out.Path = root.Prefix + x.out.Path
	}
	for _, f := range x.req.Header {
		if x.forwards(f) {
			x.out.Header = append(x.out.Header, f)
		}
	}
	if x.token.authorization != "" {
		x.out.Header.Set(sbi.HeaderAuthorization, x.token.authorization)
	}
	// To an embedded NF, Via says that a proxy will follow its redirects.
	if !embedded || !c.Member.RelayRedirects {
		x.out.Header.Add(sbi.HeaderVia, x.settings.via)
	}
	if c.Hop == nil {
		return nil
	}
	if c.Member != nil {
		x.out.Header.Add(sbi.HeaderTargetAPIRoot, c.APIRoot())
	}
	return x.countHop()
}

func (x *exchange) forwards(f sbi.Field) bool {
	c := &x.choice
	switch f.Name {
	case "host", "expect", sbi.HeaderTargetAPIRoot:
		return false
	case sbi.HeaderRoutingBinding:
		return c.Hop != nil
	case sbi.HeaderDiscoveryInstanceID:
		// A producer that is an SCP too would send the request back to the instance that it left.
		return c.Member == nil || !c.Selected() || sbi.ParseProducerID(f.Value).Instance == c.Member.ID.Instance
	}
	return true
}

// countHop applies Max-Forward-Hops, which counts SCPs alone (TS 29.500 6.10.10.2).
func (x *exchange) countHop() *sbi.Problem {
	value, given := x.out.Header.Lookup(sbi.HeaderMaxForwardHops)
	hops, valid := sbi.ParseMaxForwardHops(value)
	switch {
	case !given && x.settings.MaxForwardHops > 0:
		x.out.Header.Add(sbi.HeaderMaxForwardHops, sbi.MaxForwardHops(x.settings.MaxForwardHops))
	case !given:
	case !valid:
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseOptionalIEIncorrect, "3gpp-Sbi-Max-Forward-Hops is malformed").
			WithParam("header: "+sbi.HeaderMaxForwardHops, `write it as "5; nodetype=scp"`)
	case hops == 0:
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseMaxSCPHopsReached, "the request may pass no further SCP")
	default:
		x.out.Header.Set(sbi.HeaderMaxForwardHops, sbi.MaxForwardHops(hops-1))
	}
	return nil
}
