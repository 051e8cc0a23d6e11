package nrf

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/cache"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/routing"
	"github.com/sbiproxy/sbiproxy/routing/internal/headers"
)

const mostGrants = 4096

// TokenOptions say what is done about access tokens.
type TokenOptions struct {
	// Verifier checks the tokens of incoming requests; with nil, none is checked.
	Verifier *Verifier
	// Client is the way to the NRF. Own and Delegated need it.
	Client *Client
	// Own obtains tokens for the calls of this node and its embedded NFs.
	Own bool
	// Delegated obtains tokens for consumers that use Model D (TS 29.500 6.10.11.2).
	Delegated bool
}

// Tokens is the routing.Tokens of a node.
type Tokens struct {
	options  TokenOptions
	grants   *cache.Cache[tokenKey, *grant]
	requests flights[tokenKey, *grant]
}

// NewTokens returns Tokens that has none yet.
func NewTokens(o TokenOptions) *Tokens {
	return &Tokens{options: o, grants: cache.New[tokenKey, *grant](mostGrants)}
}

// Check returns the response that refuses a request's token, or nil.
func (t *Tokens) Check(a routing.Access) *sbi.Message {
	if t.options.Verifier == nil {
		return nil
	}
	refusal := t.options.Verifier.Check(a)
	if refusal == nil {
		return nil
	}
	if h := headers.Of(a.Parsed, a.Request.Header); a.Authorization != h.Authorization {
		// The token is one that the node got, perhaps before the NRF changed its key.
		if g, known := t.grants.Peek(tokenKeyOf(&a, &h)); known && g.authorization == a.Authorization {
			g.renewAt.Store(min(g.renewAt.Load(), g.asked.Add(firstRetry).UnixNano()))
		}
	}
	return refusal
}

// tokenPolicy says how much a request needs a token from the proxy.
type tokenPolicy uint8

const (
	never tokenPolicy = iota
	// ifChallenged is for the NRF, which may take calls without a token, and for
	// consumers that have delegated nothing.
	ifChallenged
	always
)

func (t *Tokens) policyOf(a *routing.Access) (tokenKey, tokenPolicy) {
	own := t.options.Own || t.options.Client != nil && t.options.Client.options.Departures.Has(compat.TokenOnRefusal)
	if a.Own && (!own || a.Producer.Embedded) || !a.Own && !t.options.Delegated || a.Route.Service == "oauth2" {
		return tokenKey{}, never
	}
	h := headers.Of(a.Parsed, a.Request.Header)
	n, brought := tokenKeyOf(a, &h), h.Authorization
	delegated := h.HasDiscovery() || h.Has(sbi.HeaderAccessScope)
	callback := h.Has(sbi.HeaderCallback) || strings.HasSuffix(a.Route.Service, "-callback")
	switch {
	case callback, brought != "" && (a.Own || n.stated == "" || covers(brought, &n, a)):
		return n, never
	case n.targetType == sbi.NFTypeNRF, !a.Own && !delegated, a.Own && (!t.options.Own || sbi.NFTypeOf(n.service) == ""):
		return n, ifChallenged
	}
	return n, always
}

// covers reports whether the consumer's own token will do for the Access-Scope
// that came with it and for the producer chosen. One that cannot be read is
// left to the producer.
func covers(authorization string, n *tokenKey, a *routing.Access) bool {
	token, _ := bearer(authorization)
	var c claims
	if readPayload(token, &c) != nil {
		return true
	}
	c.anyAudience = slices.Equal(c.Audience, audience{""}) // the producer is the judge of that
	lacks := func(scope string) bool { return !grants(c.Scope, scope) }
	return !slices.ContainsFunc(strings.Fields(n.stated), lacks) && (a.Producer.ID.Instance == "" || c.audienceMismatch(n.targetType, a.Producer.ID) == "")
}

// Cached returns the token that is at hand for a request, and renews it in the
// background once most of its time has passed.
func (t *Tokens) Cached(a routing.Access) (authorization string, ready bool) {
	n, policy := t.policyOf(&a)
	if policy == never {
		return "", true
	}
	g, _ := t.grants.Get(n)
	now := t.options.Client.clock.Now()
	if g == nil || !now.Before(g.until) {
		return "", policy == ifChallenged
	}
	if due := g.renewAt.Load(); now.UnixNano() >= due && g.renewAt.CompareAndSwap(due, now.Add(longestRetry).UnixNano()) {
		t.request(n, g, nil, false)
	}
	return g.authorization, true
}

// Obtain asks the NRF for a token, once for all the requests that need the same one.
func (t *Tokens) Obtain(ctx context.Context, a routing.Access) (authorization string, problem *sbi.Problem) {
	n, policy := t.policyOf(&a)
	if policy == never {
		return "", nil
	}
	if problem := cmp.Or(n.incomplete(), t.impersonation(&n)); problem != nil {
		if policy == ifChallenged {
			return "", nil // the producer's challenge is the better answer
		}
		return "", problem
	}
	now := t.options.Client.clock.Now()
	g, _ := t.grants.Get(n)
	refused := g != nil && a.Challenged && g.authorization == a.Authorization
	// A producer that refuses every token must not cost a new one for each request.
	if g != nil && now.Before(g.until) && (!refused || now.Before(g.keepUntil)) {
		return g.authorization, nil
	}
	if refused {
		t.grants.Remove(n)
	}
	var inherited sbi.Header
	inherited.Inherit(a.Request.Header)
	if g, problem = t.request(n, g, inherited, refused).wait(ctx); problem != nil {
		return "", problem
	}
	return g.authorization, nil
}

// impersonation refuses an ID that is known not to be the consumer's. The NRF
// cannot tell, since its TLS peer is this node; with an assertion it can.
func (t *Tokens) impersonation(n *tokenKey) *sbi.Problem {
	o := &t.options.Client.options
	switch {
	case n.own:
	case n.consumerID == o.InstanceID || slices.ContainsFunc(o.Embedded, n.isFor):
		return denied("the consumer's ID is one of this node's own")
	case n.certifiedID != "" && n.assertion == "" && !strings.EqualFold(n.certifiedID, n.consumerID):
		return denied("the consumer's ID is not that of its certificate, and it sent no 3gpp-Sbi-Client-Credentials")
	}
	return nil
}

func (n *tokenKey) isFor(nf routing.Spec) bool { return nf.ID.Instance == n.consumerID }

func denied(reason string) *sbi.Problem {
	return sbi.Problemf(http.StatusForbidden, sbi.CauseAccessTokenDenied, "no access token: %s", reason)
}

// grant is a token that the NRF has given.
type grant struct {
	authorization string
	asked, until  time.Time
	// keepUntil is set on the replacement of a token that a producer refused.
	keepUntil time.Time
	// renewAt is in nanoseconds since 1970.
	renewAt atomic.Int64
}

// request starts to replace the old grant for a key, unless that is under way.
func (t *Tokens) request(n tokenKey, old *grant, header sbi.Header, refused bool) *flight[*grant] {
	c, kept := t.options.Client, n.clone()
	return t.requests.join(c, kept, func() (*grant, *sbi.Problem) {
		// Another call may have finished since the caller looked.
		if g, _ := t.grants.Get(kept); g != nil && g != old && c.clock.Now().Before(g.until) {
			return g, nil
		}
		g, problem := c.requestToken(&kept, header)
		if problem == nil {
			if refused {
				g.keepUntil = c.clock.Now().Add(firstRetry)
			}
			t.grants.Put(kept, g)
		}
		return g, problem
	})
}
