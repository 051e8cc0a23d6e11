package proxy

import (
	"context"
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// authorise refuses what may not be relayed at all. The token's audience is
// the producer, so its check waits for selection, in withToken.
func (x *exchange) authorise() *sbi.Message {
	if x.looped && x.scps == 1 {
		return x.loopDetected()
	}
	return nil
}

// checkReturn lets a request that another node has redirected back here reach
// the embedded NF, where its way ends. To relay it again would be a loop.
func (x *exchange) checkReturn() *sbi.Message {
	if x.looped && !x.plan.EndHere() {
		return x.loopDetected()
	}
	return nil
}

func (x *exchange) loopDetected() *sbi.Message {
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseMsgLoopDetected,
		"the request has passed %s before; if that was another node, give each its own fqdn", x.settings.name).Response()
}

// token is the access token that the proxy has got on a consumer's behalf.
type token struct {
	authorization string
	// challenged is set while a producer's refusal awaits a new token, and
	// renewed once it has had one.
	challenged, renewed bool
}

func (x *exchange) access() routing.Access {
	access := routing.Access{
		Request: x.req, Route: x.route, Producer: &x.choice.Member.Spec, Path: x.choice.Path(x.req.Path), Own: x.consumer.own,
		Consumer: x.consumer.name, Identities: x.consumer.identities,
		Authorization: x.token.authorization, Challenged: x.token.challenged,
	}
	if access.Authorization == "" {
		access.Authorization = x.req.Header.Get(sbi.HeaderAuthorization)
	}
	return access
}

// withToken gets and checks the token for the chosen producer (TS 29.500
// 6.10.11), and goes on to admission.
func (x *exchange) withToken() {
	tokens := x.proxy.peers.Load().Tokens
	if tokens == nil || x.choice.Member == nil {
		x.admitInspected()
		return
	}
	if !x.token.challenged {
		x.token.authorization = "" // it was for another producer
		if authorization, ready := tokens.Cached(x.access()); ready {
			x.checkToken(tokens, authorization)
			return
		}
	}
	access := x.access()
	x.runErrand(func(ctx context.Context) func() {
		authorization, problem := tokens.Obtain(ctx, access)
		return func() { x.obtained(tokens, authorization, problem) }
	})
}

func (x *exchange) obtained(tokens routing.Tokens, authorization string, problem *sbi.Problem) {
	challenged := x.token.challenged
	x.token.challenged = false
	switch {
	case problem != nil:
		x.refuse(problem.Response())
	case challenged && (authorization == "" || authorization == x.token.authorization):
		x.exhausted() // relays the challenge
	default:
		x.checkToken(tokens, authorization)
	}
}

func (x *exchange) checkToken(tokens routing.Tokens, authorization string) {
	x.token.authorization = authorization
	if refusal := tokens.Check(x.access()); refusal != nil {
		x.refuse(refusal)
		return
	}
	x.admitInspected()
}

func (x *exchange) admitInspected() {
	if x.fault != nil {
		x.refuse(x.fault.Response())
		return
	}
	x.admit()
}

// mayRenewToken reports whether a challenge is the proxy's to meet. One that
// refuses the consumer's own token is relayed (TS 29.500 6.10.11.2.3).
func (x *exchange) mayRenewToken(resp *sbi.Message) bool {
	scheme, _, _ := strings.Cut(resp.Header.Get("www-authenticate"), " ")
	// free5GC's 401 names no scheme, against RFC 9110 15.5.2.
	challenged := strings.EqualFold(scheme, "Bearer") || scheme == "" && resp.Status == http.StatusUnauthorized
	return x.proxy.peers.Load().Tokens != nil && x.choice.Member != nil && !x.token.renewed && challenged &&
		(x.token.authorization != "" || x.req.Header.Get(sbi.HeaderAuthorization) == "")
}
