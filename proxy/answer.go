package proxy

import (
	"errors"
	"net/http"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// relay answers with a producer's response, and adds what TS 29.500 6.10.3.4,
// 6.10.4 and 6.10.8 ask of an SCP.
func (x *exchange) relay(resp *sbi.Message) {
	served := resp.Succeeded()
	if x.choice.Member != nil {
		x.resolveLocation(resp)
	}
	if served {
		x.plan.Succeeded(x.choice, x.req.Method, resp)
	} else {
		resp.Header.Add(sbi.HeaderVia, x.settings.via)
		served = resp.Header.ResponseInfo().ContextTransferred
		x.tellAttempts(resp, false)
	}
	if x.choice.Selected() && (served || x.noRetries) {
		x.nameProducer(resp, served)
	}
	if x.token.authorization != "" && served && !x.consumer.own {
		addOnce(resp, sbi.HeaderAccessToken, x.token.authorization)
	}
	x.answer(resp, false)
}

func (x *exchange) resolveLocation(resp *sbi.Message) {
	for i := range resp.Header {
		if f := &resp.Header[i]; f.Name == sbi.HeaderLocation {
			f.Value = x.absolute(f.Value)
		}
	}
}

// nameProducer tells the consumer whom the proxy chose.
func (x *exchange) nameProducer(resp *sbi.Message, served bool) {
	addOnce(resp, sbi.HeaderProducerID, x.choice.ProducerID())
	if !served {
		return
	}
	addOnce(resp, sbi.HeaderTargetNFGroupID, x.choice.GroupID())
	if _, located := resp.Header.Lookup(sbi.HeaderLocation); !located {
		addOnce(resp, sbi.HeaderTargetAPIRoot, x.choice.APIRoot())
	}
}

// addOnce leaves a header that a later SCP has set as it is.
func addOnce(resp *sbi.Message, name, value string) {
	if value != "" {
		if _, present := resp.Header.Lookup(name); !present {
			resp.Header.Add(name, value)
		}
	}
}

// tellAttempts says in an error that alternatives were tried, and that a
// request which may have been processed must not be sent again.
func (x *exchange) tellAttempts(resp *sbi.Message, noRetry bool) {
	info := sbi.ResponseInfo{Retransmitted: x.attempts > 1, NoRetry: noRetry}
	if resp.Status < 400 || !info.Retransmitted && !noRetry || !noRetry && resp.Header.ResponseInfo().Retransmitted {
		return
	}
	if info.Retransmitted {
		x.plan.Pass(x.choice)
		info.Instances = x.plan.Tried()
	}
	value := info.String()
	if theirs := resp.Header.Get(sbi.HeaderResponseInfo); theirs != "" {
		value += "; " + theirs
	}
	resp.Header.Set(sbi.HeaderResponseInfo, value)
}

// refuse answers with an error of the proxy's own.
func (x *exchange) refuse(resp *sbi.Message) {
	addOnce(resp, sbi.HeaderServer, x.settings.name)
	x.tellAttempts(resp, x.uncertain && !x.repeatable())
	if x.noRetries && x.choice.Selected() {
		x.nameProducer(resp, false)
	}
	x.answer(resp, true)
}

// exhausted answers a request that no further attempt will be made for.
func (x *exchange) exhausted() {
	switch {
	case x.interrupted != notInterrupted:
		x.giveUp()
	case x.congestion != nil:
		x.refuse(x.congested(x.congestion, x.congestionWait))
	case x.kept != nil:
		x.plan.Pass(x.choice)
		x.choice, x.upstream = *x.keptFrom, x.keptFrom.Peer().Link().(*upstream)
		x.relay(x.kept)
	case x.failure != nil:
		x.refuse(x.failure.Response())
	default:
		x.refuse(x.plan.NoProducer().Response())
	}
}

// giveUp answers a request whose time is over, or whose consumer has gone.
func (x *exchange) giveUp() {
	what, fate := "the deadline passed", "it was not processed"
	if x.interrupted == cancelled {
		what = "the consumer cancelled the request"
	} else if !x.arrival.Before(x.deadline) {
		what = "by 3gpp-Sbi-Sender-Timestamp the deadline had passed on arrival (if the clocks differ, see timeouts.senderTimestamp)"
	}
	if x.uncertain {
		fate = "the producer may have processed it"
	}
	x.refuse(sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseTimedOutRequest, "%s; %s", what, fate).Response())
}

// explain words why an attempt got no answer.
func (x *exchange) explain(r result) *sbi.Problem {
	address := x.choice.Peer().Root.Authority
	switch {
	case errors.Is(r.err, errNotAllowed):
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

// answer is the end of every request.
func (x *exchange) answer(resp *sbi.Message, own bool) {
	if a := x.proxy.pressure.announced.Load(); a != nil && !x.consumer.own {
		resp.Header.Add(sbi.HeaderOCI, a.oci)
		resp.Header.Add(sbi.HeaderLCI, a.lci)
	}
	x.waitingFor, x.answered = forNothing, true
	x.record(resp, own)
	x.consumer.open.Add(-1)
	x.responder.Respond(resp, x.urgent(resp))
}

// urgent lets a response inherit its request's priority, unless it states its own (TS 29.500 6.8.2).
func (x *exchange) urgent(resp *sbi.Message) bool {
	if stated, valid := sbi.ParsePriority(resp.Header.Get(sbi.HeaderMessagePriority)); valid {
		return stated <= x.settings.Priority.MPS
	}
	return x.mps
}
