package nrf

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// defaultLifetime is for a token that says nothing of its own.
const defaultLifetime = 5 * time.Minute

// tokenAnswer is an AccessTokenRsp or an AccessTokenErr (TS 29.510 6.3.5.2).
type tokenAnswer struct {
	Token     string `json:"access_token"`
	ExpiresIn int32  `json:"expires_in"`
	Scope     string `json:"scope"`
	Error     string `json:"error"`
}

// requestToken makes an access token request (TS 29.510 5.4.2.2).
func (c *Client) requestToken(n *tokenKey, header sbi.Header) (*grant, *sbi.Problem) {
	other, problem := c.otherNRF(n.nrfURI, "nnrf-oauth2")
	if problem != nil {
		return nil, problem
	}
	asked, scopes := c.clock.Now(), n.scopes()
	resp, a := c.postToken(other, n, scopes, header)
	// An NRF should grant what it can, but some refuse any scope that they do not know.
	if a.Error == "invalid_scope" && len(scopes) > 1 {
		resp, a = c.postToken(other, n, scopes[:1], header)
	}
	switch {
	case unreached(resp):
		return nil, discoveryProblem(resp)
	case resp.Status/100 == 4 && resp.Status != http.StatusTooManyRequests:
		return nil, denied("the request for it was refused: " + clip(cmp.Or(a.Error, sbi.ProblemOf(resp).Error())))
	case !resp.Succeeded() || a.Token == "" || len(a.Token) > longestToken || strings.ContainsFunc(a.Token, func(c rune) bool { return c <= ' ' || c > '~' }):
		return nil, sbi.Problemf(http.StatusBadGateway, sbi.CauseNFDiscoveryError, "the NRF answered the token request with %d and no usable token", resp.Status)
	case a.Scope != "" && !grants(a.Scope, scopes[0]): // TS 29.500 6.10.11.2.2A
		return nil, denied("the NRF did not grant the scope " + clip(scopes[0]))
	}
	return newGrant(a, n, asked), nil
}

func (c *Client) postToken(otherNRF string, n *tokenKey, scopes []string, header sbi.Header) (resp *sbi.Message, a tokenAnswer) {
	req := requestTo(otherNRF, "/oauth2", http.MethodPost, "/token")
	req.Body = []byte(n.form(scopes).Encode())
	req.Header = append(req.Header, header...)
	req.Header.Add(sbi.HeaderContentType, "application/x-www-form-urlencoded")
	if n.assertion != "" {
		req.Header.Add(sbi.HeaderClientCredentials, n.assertion)
	}
	resp = c.call(c.life, "token", req)
	_ = readAnswer(resp, &a) // a body that cannot be read has neither a token nor an error
	return resp, a
}

// newGrant counts a token's life from when it was asked for, and stops using it
// a little early, so that it is still good when it arrives.
func newGrant(a tokenAnswer, n *tokenKey, asked time.Time) *grant {
	lifetime := time.Duration(a.ExpiresIn) * time.Second
	if lifetime <= 0 {
		lifetime = defaultLifetime
	}
	// A token was granted for one assertion, so it is not reused after that expires.
	lifetime = expiryOf(n.assertion, expiryOf(a.Token, asked.Add(lifetime))).Sub(asked)
	g := &grant{authorization: "Bearer " + a.Token, asked: asked, until: asked.Add(lifetime - min(lifetime/10, 5*time.Second))}
	g.renewAt.Store(asked.Add(lifetime / 4 * 3).UnixNano())
	return g
}
