package nrf

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/routing"
)

type tokenRig struct {
	*rig
	*Tokens
}

// newTokenRig has consumers 1 and 2 registered, and tokens that last for 100 s.
func newTokenRig(t *testing.T) tokenRig {
	r := newRig(t, lab.NRFOptions{Token: 100 * time.Second}, embedded(7, "SMSF"))
	for _, n := range []int{1, 2, 7} {
		r.add(n, udm(n, ""))
	}
	return tokenRig{r, NewTokens(TokenOptions{Client: r.Client, Own: true, Delegated: true})}
}

// delegated is a Model D request of consumer n to an SMS Router.
func delegated(n int, pairs ...string) routing.Access {
	req := &sbi.Message{Method: "POST", Path: sbi.OpRouterSendSMS.Path("msisdn-15550100")}
	req.Header = header(append(pairs, "+target-nf-type", "SMS_ROUTER", "user-agent", "SMS_GMSC-"+id(n))...)
	producer := embedded(50, "SMS_ROUTER")
	return routing.Access{Request: req, Route: sbi.Classify(req.Method, req.Path), Producer: &producer, Consumer: "10.0.0.1"}
}

// get does what the proxy does, and gives the Authorization or else the status and cause.
func (r tokenRig) get(a routing.Access) string {
	if !a.Challenged {
		if authorization, ready := r.Cached(a); ready {
			return authorization
		}
	}
	authorization, problem := r.Obtain(r.t.Context(), a)
	if problem != nil {
		return fmt.Sprint(problem.Status, " ", problem.Cause)
	}
	return authorization
}

func TestATokenRequestSaysWhoWantsWhat(t *testing.T) {
	const plmns = `[{"mcc":"001","mnc":"01"}]`
	r := newTokenRig(t)
	r.get(delegated(1, "+target-nf-set-id", "set1", "+snssais", "%5B%7B%22sst%22%3A1%7D%5D", "+requester-plmn-list", plmns, sbi.HeaderClientCredentials, "a.b.c"))
	want := url.Values{
		"grant_type": {"client_credentials"}, "nfInstanceId": {id(1)}, "nfType": {"SMS_GMSC"}, "targetNfType": {"SMS_ROUTER"},
		"scope": {"nrouter-smservice nrouter-smservice:sendsms:invoke"}, "targetNfSetId": {"set1"},
		"targetSnssaiList": {`[{"sst":1}]`}, "requesterPlmn": {plmns[1 : len(plmns)-1]},
	}
	req := r.sent(tokenCall)[0]
	if string(req.Body) != want.Encode() || req.Header.Get(sbi.HeaderClientCredentials) != "a.b.c" || req.Header.Get("authorization") != "" {
		t.Errorf("sent %v %s", req.Header, req.Body)
	}
}

func TestOneConsumersTokenIsNeverUsedForAnother(t *testing.T) {
	r := newTokenRig(t)
	elsewhere, own := delegated(1), delegated(1)
	elsewhere.Consumer, own.Own = "10.0.0.2", true
	seen := map[string]bool{}
	for i, a := range []routing.Access{
		delegated(1), delegated(2), elsewhere, own, delegated(1, "+requester-nf-instance-id", id(2), "+requester-nf-type", "UDM"),
		delegated(1, sbi.HeaderClientCredentials, "a.b.c"), delegated(1, sbi.HeaderClientCredentials, "a.b.d"),
	} {
		token := r.get(a)
		if !strings.HasPrefix(token, "Bearer ") || seen[token] || r.get(a) != token {
			t.Errorf("request %d got %q, which is no token, another's, or not kept", i, token)
		}
		seen[token] = true
	}
	r.expectCalls(tokenCall, len(seen))
	a := delegated(1)
	if n := testing.AllocsPerRun(100, func() { r.Cached(a) }); n != 0 {
		t.Errorf("a hit takes %v allocations", n)
	}
}

func TestCertificatesThatShareANameShareNoToken(t *testing.T) {
	r := newTokenRig(t)
	certifiedAs := func(n int) routing.Access {
		a := delegated(1)
		a.Consumer = "https://core.example.net"
		a.Identities = []string{a.Consumer, "urn:uuid:" + id(n)}
		return a
	}
	if own, other := r.get(certifiedAs(1)), r.get(certifiedAs(2)); !strings.HasPrefix(own, "Bearer") || other != "403 ACCESS_TOKEN_DENIED" {
		t.Errorf("the owner of the ID got %.20q, and another %.20q", own, other)
	}
}

func TestWhichRequestsGetAToken(t *testing.T) {
	r := newTokenRig(t)
	with := func(a routing.Access, change func(*routing.Access)) routing.Access { change(&a); return a }
	modelC := with(delegated(1), func(a *routing.Access) { a.Request.Header = a.Request.Header[1:]; a.Consumer = "c" })
	certified := func(a *routing.Access) { a.Identities = []string{"urn:uuid:" + id(2)} }
	theirs := "Bearer " + r.nrf.Sign(map[string]any{"iss": lab.NRFID, "sub": id(1), "aud": "SMS_ROUTER", "scope": "nrouter-smservice", "exp": 1e10})
	for name, c := range map[string]struct {
		access routing.Access
		want   string
	}{
		"a callback":             {delegated(1, sbi.HeaderCallback, "Nudm_SDM_Notification"), ""},
		"nothing delegated":      {modelC, ""},
		"its own token":          {delegated(1, "authorization", theirs), ""},
		"its own, with scope":    {delegated(1, "authorization", theirs, sbi.HeaderAccessScope, "nrouter-smservice"), ""},
		"its own, too narrow":    {delegated(1, "authorization", theirs, sbi.HeaderAccessScope, "nrouter-smservice:sendsms:invoke nrouter-smservice"), "Bearer"},
		"between embedded NFs":   {with(delegated(7), func(a *routing.Access) { a.Own, a.Producer.Embedded = true, true }), ""},
		"an embedded NF's call":  {with(delegated(7), func(a *routing.Access) { a.Own = true }), "Bearer"},
		"no ID":                  {delegated(1, "user-agent", "AMF"), "400 MISSING_ACCESS_TOKEN_INFO"},
		"no type":                {delegated(1, "user-agent", "curl", "+requester-nf-instance-id", id(1)), "Bearer"},
		"unknown to the NRF":     {delegated(3), "403 ACCESS_TOKEN_DENIED"},
		"in our name":            {delegated(7), "403 ACCESS_TOKEN_DENIED"},
		"its certificate's ID":   {with(delegated(1, "user-agent", "AMF"), certified), "Bearer"},
		"not its certificate's":  {with(delegated(1, "+snssais", `[{"sst":2}]`), certified), "403 ACCESS_TOKEN_DENIED"},
		"relayed with assertion": {with(delegated(1, sbi.HeaderClientCredentials, "a.b.c"), certified), "Bearer"},
	} {
		if got := r.get(c.access); !strings.HasPrefix(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s: got %.40q, want %q", name, got, c.want)
		}
	}
	if modelC.Challenged = true; !strings.HasPrefix(r.get(modelC), "Bearer") {
		t.Error("a challenge did not bring a token")
	}
}

func TestATokenIsRenewedEarlyAndNeverUsedLate(t *testing.T) {
	r := newTokenRig(t)
	a := delegated(1)
	first := r.get(a)
	r.clock.Advance(80 * time.Second)
	if token, ready := r.Cached(a); !ready || token != first {
		t.Fatal("a request had to wait for the renewal")
	}
	testenv.Eventually(t, "the token is renewed", func() bool { return r.get(a) != first })
	r.expectCalls(tokenCall, 2)
	// A request that joined the renewal after the clock had jumped would get its token.
	testenv.Eventually(t, "the renewal is over", func() bool {
		r.Tokens.requests.mu.Lock()
		defer r.Tokens.requests.mu.Unlock()
		return len(r.Tokens.requests.open) == 0
	})
	r.goDown()
	r.clock.Advance(90 * time.Second)
	if got := r.get(a); !strings.HasPrefix(got, "Bearer") {
		t.Errorf("a good token was dropped with the NRF: %s", got)
	}
	r.clock.Advance(6 * time.Second)
	if got := r.get(a); got != "504 NRF_NOT_REACHABLE" {
		t.Errorf("got %s", got)
	}
}

func TestARefusedTokenIsReplacedButNotForEveryRequest(t *testing.T) {
	r := newTokenRig(t)
	a := delegated(1)
	first := r.get(a)
	a.Challenged, a.Authorization = true, first
	second := r.get(a)
	if second == first || r.get(a) != second {
		t.Error("the refused token was used again, or replaced twice")
	}
	if a.Authorization = second; r.get(a) != second {
		t.Error("a producer can make the node ask for a token for each request")
	}
	r.expectCalls(tokenCall, 2)
}

func TestATokenThatOurOwnCheckRefusesIsRenewed(t *testing.T) {
	r := newTokenRig(t)
	r.options.Verifier = NewVerifier(VerifierOptions{Remote: true})
	a := delegated(1)
	a.Authorization = r.get(a)
	if r.Check(a) == nil {
		t.Fatal("a verifier with no keys took a token")
	}
	r.clock.Advance(time.Second)
	testenv.Eventually(t, "the token is renewed", func() bool { return r.get(a) != a.Authorization })
}

func TestTheNRFsAnswersToATokenRequest(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
		calls      int
	}{
		{200, `{"access_token":"opaque","scope":"nrouter_smservice"}`, "Bearer opaque", 1},
		{200, `{"access_token":"t","scope":"nudm-sdm"}`, "403 ACCESS_TOKEN_DENIED", 1},
		{200, `{"access_token":"t\r\nx: y"}`, "502 NF_DISCOVERY_ERROR", 1},
		{400, `{"error":"invalid_scope"}`, "403 ACCESS_TOKEN_DENIED", 2},
		{500, ``, "502 NF_DISCOVERY_ERROR", 1},
	} {
		r := newTokenRig(t)
		r.answer(tokenCall, c.status, c.body)
		if got := r.get(delegated(1)); got != c.want {
			t.Errorf("%s: got %q, want %q", c.body, got, c.want)
		}
		r.expectCalls(tokenCall, c.calls)
	}
}
