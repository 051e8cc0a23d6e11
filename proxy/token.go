package proxy

import (
	"context"
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// token is the access token that the proxy has got on a consumer's behalf.
type token struct {
	authorization string
	// challenged is set while a producer's refusal awaits a new token, and
	// renewed once it has had one.
	challenged, renewed bool
}

// provideToken gets and checks the token for the chosen producer (TS 29.500 6.10.11).
func provideToken(x *exchange) stage {
	tokens := x.proxy.peers.Load().Tokens
	switch {
	case tokens == nil, x.choice.Member == nil: // the next SCP selects the producer, and sees to its token
		return refuseFault(x)
	case !x.token.challenged:
		x.token.authorization = "" // it was for another producer
		if authorization, ready := tokens.Cached(accessOf(x)); ready {
			return checkToken(x, tokens, authorization)
		}
	}
	access := accessOf(x)
	return askNRF(x, func(ctx context.Context) func() stage {
		authorization, problem := tokens.Obtain(ctx, access)
		return func() stage {
			challenged := x.token.challenged
			x.token.challenged = false
			switch {
			case problem != nil:
				return x.refuse(problem.Response())
			case challenged && (authorization == "" || authorization == x.token.authorization):
				return stageFallBack // which relays the challenge
			}
			return checkToken(x, tokens, authorization)
		}
	})
}

func checkToken(x *exchange, tokens routing.Tokens, authorization string) stage {
	x.token.authorization = authorization
	if refusal := tokens.Check(accessOf(x)); refusal != nil {
		return x.refuse(refusal)
	}
	return refuseFault(x)
}

// refuseFault refuses what inspect has held back until the token was checked. A phone's
// fault is left to an embedded SMSF, which tells the phone too (TS 24.011 clause 9), or
// redirects to the member that has the phone.
func refuseFault(x *exchange) stage {
	if x.fault != nil && x.choice.Peer().Embedded && isPhonesFault(x.route.Op, x.fault) {
		x.fault = nil
	}
	if x.fault != nil {
		return x.refuse(x.fault.Response())
	}
	return stageAdmit
}

func accessOf(x *exchange) routing.Access {
	access := routing.Access{
		Request: x.req, Route: x.route, Producer: &x.choice.Member.Spec, Path: x.choice.Path(x.req.Path), Own: x.consumer.own,
		Parsed: x.plan.Parsed(), Consumer: x.consumer.name, Identities: x.consumer.identities,
		Authorization: x.token.authorization, Challenged: x.token.challenged,
	}
	if access.Authorization == "" {
		access.Authorization = x.req.Header.Get(sbi.HeaderAuthorization)
	}
	return access
}

// mayRenewToken reports whether a challenge is the proxy's to meet. One that
// refuses the consumer's own token is relayed (TS 29.500 6.10.11.2.3).
func mayRenewToken(x *exchange, resp *sbi.Message) bool {
	scheme, _, _ := strings.Cut(resp.Header.Get("www-authenticate"), " ")
	// free5GC's 401 names no scheme, against RFC 9110 15.5.2.
	challenged := strings.EqualFold(scheme, "Bearer") || scheme == "" && resp.Status == http.StatusUnauthorized
	return x.proxy.peers.Load().Tokens != nil && x.choice.Member != nil && !x.token.renewed && challenged &&
		(x.token.authorization != "" || x.req.Header.Get(sbi.HeaderAuthorization) == "")
}
