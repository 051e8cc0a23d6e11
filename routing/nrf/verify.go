package nrf

import (
	"crypto"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/cache"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
	"github.com/sbiproxy/sbiproxy/routing"
)

const mostVerified = 8192

// VerifierOptions say which tokens are good, and who needs one.
type VerifierOptions struct {
	// Keys returns the NRF's public keys without blocking. Another pointer means
	// other keys, and ends the trust in what the old ones verified.
	Keys func() *[]crypto.PublicKey
	// Secret is the shared key of the HS algorithms.
	Secret []byte
	// Algorithms are the JWS algorithms that are accepted, such as "ES256".
	Algorithms []string
	// Issuers are the NRFs' instance IDs. With none, any holder of a key will do.
	Issuers []string
	// PLMN is that of the embedded NFs.
	PLMN routing.PLMN
	// Remote checks requests to remote producers too.
	Remote bool
	// OperationScopes demands an operation's own scope, where it has one.
	OperationScopes bool
	// Departures are the places where the NRF is known to differ from the specifications.
	Departures compat.Departures
	Registerer prometheus.Registerer
	Clock      clock.Clock
}

// Verifier checks access tokens as a producer does (TS 29.500 6.7.3).
type Verifier struct {
	options  VerifierOptions
	parser   *jwt.Parser
	verified *cache.Cache[string, *verified]

	accepted, missing, invalid, insufficient *percpu.Counter
}

// verified is a token whose signature and issuer are good. Its times and its
// audience are checked at every use.
type verified struct {
	claims
	from, until time.Time
	keys        *[]crypto.PublicKey
}

// NewVerifier returns a Verifier. With no Algorithms it accepts no token.
func NewVerifier(o VerifierOptions) *Verifier {
	if o.Clock = clock.OrSystem(o.Clock); o.Keys == nil {
		none := new([]crypto.PublicKey)
		o.Keys = func() *[]crypto.PublicKey { return none }
	}
	checks := func(result string) *percpu.Counter {
		count := new(percpu.Counter)
		promauto.With(o.Registerer).NewCounterFunc(prometheus.CounterOpts{
			Name: "sbiproxy_token_checks_total", Help: "Checks of access tokens, by result.", ConstLabels: prometheus.Labels{"result": result},
		}, func() float64 { return float64(count.Load()) })
		return count
	}
	return &Verifier{
		options: o, parser: jwt.NewParser(jwt.WithValidMethods(append([]string{}, o.Algorithms...)), jwt.WithoutClaimsValidation(), jwt.WithStrictDecoding()),
		verified: cache.New[string, *verified](mostVerified),
		accepted: checks("accepted"), missing: checks("missing"), invalid: checks("invalid"), insufficient: checks("insufficient_scope"),
	}
}

// Check returns the response that refuses a request, or nil. It does not block.
func (v *Verifier) Check(a routing.Access) *sbi.Message {
	route, refusal := v.protected(&a)
	if route.Service == "" {
		return refusal
	}
	token, isBearer := bearer(a.Authorization)
	if !isBearer {
		v.missing.Add(1)
		return challenge(&a, route, "", sbi.Problemf(http.StatusUnauthorized, "", "the request needs an access token"))
	}
	c, problem := v.valid(token, &a, route)
	if problem != nil {
		v.invalid.Add(1)
		return challenge(&a, route, `, error="invalid_token"`, problem)
	}
	own := ""
	if route.Op != nil && v.options.OperationScopes {
		own = route.Op.Scope
	}
	if !grants(c.Scope, route.Service) || own != "" && !grants(c.Scope, own) {
		v.insufficient.Add(1)
		needed := strings.TrimSpace(url.PathEscape(route.Service) + " " + own)
		return challenge(&a, route, `, error="insufficient_scope", scope="`+needed+`"`,
			sbi.Problemf(http.StatusForbidden, "", "the access token's scope must include %s", needed))
	}
	v.accepted.Add(1)
	return nil
}

func challenge(a *routing.Access, route sbi.Route, attributes string, problem *sbi.Problem) *sbi.Message {
	resp := problem.Response()
	realm := a.Producer.Root.String() + "/" + url.PathEscape(route.Service) + "/" + url.PathEscape(route.Version)
	resp.Header.Add("www-authenticate", `Bearer realm="`+quoter.Replace(realm)+`"`+attributes)
	if a.Producer.Embedded {
		resp.Header.Add(sbi.HeaderServer, a.Producer.NFType+"-"+a.Producer.ID.Instance)
	}
	return resp
}

var quoter = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func badToken(reason string) *sbi.Problem {
	return sbi.Problemf(http.StatusUnauthorized, "", "the access token is not valid: %s", reason)
}

func (v *Verifier) valid(token string, a *routing.Access, route sbi.Route) (*verified, *sbi.Problem) {
	keys := v.options.Keys()
	t, _ := v.verified.Get(token)
	known := t != nil && t.keys == keys
	if !known {
		var problem *sbi.Problem
		if t, problem = v.verify(token, keys); problem != nil {
			return nil, problem
		}
	}
	switch now := v.options.Clock.Now(); {
	case !now.Before(t.until):
		v.verified.Remove(token)
		return nil, badToken("it has expired")
	case now.Before(t.from):
		return nil, badToken("its time has not come")
	case !known:
		v.verified.Put(strings.Clone(token), t)
	}
	if reason := t.audienceMismatch(nfTypeOf(a, route.Service), a.Producer.ID); reason != "" {
		return nil, badToken(reason)
	}
	if own := v.options.PLMN; a.Producer.Embedded && t.PLMN != nil && (t.PLMN.Mcc != own.MCC || t.PLMN.Mnc != own.MNC) {
		return nil, badToken("it is for another PLMN")
	}
	return t, nil
}

func (v *Verifier) verify(token string, keys *[]crypto.PublicKey) (*verified, *sbi.Problem) {
	if len(token) > longestToken {
		return nil, badToken("it is longer than 8 KiB")
	}
	parsed, err := v.parser.Parse(token, func(t *jwt.Token) (any, error) {
		// A public key is never a MAC's secret, nor the other way round.
		if _, isMAC := t.Method.(*jwt.SigningMethodHMAC); isMAC && len(v.options.Secret) > 0 {
			return v.options.Secret, nil
		}
		var set jwt.VerificationKeySet
		for _, key := range *keys {
			set.Keys = append(set.Keys, key)
		}
		return set, nil
	})
	switch {
	case errors.Is(err, jwt.ErrTokenMalformed):
		return nil, badToken("it is not a JWT")
	case err != nil:
		return nil, badToken("it is not signed with a key and an algorithm that are trusted")
	case parsed.Header["crit"] != nil: // RFC 7515 4.1.11
		return nil, badToken("it has critical extensions")
	}
	t := &verified{keys: keys}
	if problem := readPayload(token, &t.claims); problem != nil {
		return nil, badClaims(problem)
	}
	lenient := v.options.Departures.Has(compat.EmptyTokenClaims)
	t.anyAudience = lenient && slices.Equal(t.Audience, audience{""})
	if issuers := v.options.Issuers; len(issuers) > 0 && (t.Issuer != "" || !lenient) && !slices.Contains(issuers, strings.ToLower(t.Issuer)) {
		return nil, badToken("its issuer is not trusted")
	}
	t.from, t.until = unixTime(t.NotBefore), unixTime(t.Expiry)
	return t, nil
}

func badClaims(problem *sbi.Problem) *sbi.Problem {
	refusal := badToken("in its claims, " + problem.Detail)
	if problem.Cause == sbi.CauseMandatoryIEMissing {
		refusal.Cause = "ACCESS_TOKEN_CLAIM_MISSING"
		for _, p := range problem.InvalidParams {
			refusal = refusal.WithParam(strings.TrimPrefix(p.Param, "/"), p.Reason)
		}
	}
	return refusal
}
