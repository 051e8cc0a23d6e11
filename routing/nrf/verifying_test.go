package nrf

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/routing"
)

var macSecret = []byte(strings.Repeat("s", 32))

func signed(t testing.TB, method jwt.SigningMethod, key any, expiry time.Time, scope string) string {
	token, err := jwt.NewWithClaims(method, jwt.MapClaims{"iss": id(9), "sub": id(1), "aud": "SMS_ROUTER", "scope": scope, "exp": expiry.Unix()}).SignedString(key)
	if err != nil {
		t.Fatal(err)
	}
	return "Bearer " + token
}

func statusOf(v *Verifier, a routing.Access, authorization string) int {
	a.Authorization = authorization
	if refusal := v.Check(a); refusal != nil {
		return refusal.Status
	}
	return 200
}

func TestOnlyPinnedAlgorithmsAreAccepted(t *testing.T) {
	ec, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rs, _ := rsa.GenerateKey(rand.Reader, 2048)
	edPublic, ed, _ := ed25519.GenerateKey(rand.Reader)
	keys := &[]crypto.PublicKey{ec.Public(), rs.Public(), edPublic}
	signers := map[string]any{"ES256": ec, "RS256": rs, "RS512": rs, "PS256": rs, "EdDSA": ed, "HS256": macSecret, "none": jwt.UnsafeAllowNoneSignatureType}
	for _, pinned := range [][]string{nil, {"ES256"}, {"RS512"}, {"PS256"}, {"EdDSA"}, {"HS256"}, {"none"}} {
		v := NewVerifier(VerifierOptions{Keys: func() *[]crypto.PublicKey { return keys }, Secret: macSecret, Algorithms: pinned, Remote: true})
		for name, key := range signers {
			status := statusOf(v, delegated(1), signed(t, jwt.GetSigningMethod(name), key, time.Now().Add(time.Hour), "nrouter-smservice"))
			if good := pinned != nil && pinned[0] == name && name != "none"; (status == 200) != good {
				t.Errorf("%s with %v pinned: status %d", name, pinned, status)
			}
		}
	}
}

func TestAVerifiedTokenIsTrustedUntilItExpiresOrTheKeysChange(t *testing.T) {
	fake := clock.NewFake()
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	good := &[]crypto.PublicKey{key.Public()}
	keys := good
	v := NewVerifier(VerifierOptions{Keys: func() *[]crypto.PublicKey { return keys }, Algorithms: []string{"ES256"}, Remote: true, Clock: fake})
	a, token := delegated(1), signed(t, jwt.SigningMethodES256, key, fake.Now().Add(time.Minute), "nrouter-smservice")
	expect := func(when string, want int) {
		t.Helper()
		if got := statusOf(v, a, token); got != want {
			t.Errorf("%s: status %d", when, got)
		}
	}
	if n := testing.AllocsPerRun(10, func() { expect("at first", 200) }); n != 0 {
		t.Errorf("a cached check takes %v allocations", n)
	}
	a.Producer.NFType = "IP_SM_GW"
	expect("for another producer", 401)
	a.Producer.NFType, keys = "SMS_ROUTER", new([]crypto.PublicKey)
	expect("after the key was withdrawn", 401)
	keys = good
	fake.Advance(time.Minute - time.Millisecond)
	expect("just before its expiry", 200)
	fake.Advance(time.Millisecond)
	expect("at its expiry", 401)
}

func TestNoSpellingOfAPathEscapesTheCheck(t *testing.T) {
	v := NewVerifier(VerifierOptions{Secret: macSecret, Algorithms: []string{"HS256"}, Remote: true, OperationScopes: true})
	serviceOnly := signed(t, jwt.SigningMethodHS256, macSecret, time.Now().Add(time.Hour), "nrouter-smservice")
	const rest = "/v1/mt-sm-infos/msisdn-1/sendsms"
	for _, c := range []struct {
		prefix, path         string
		without, serviceOnly int
	}{
		{"", "/nrouter-smservice" + rest, 401, 403},
		{"/deployment", "/nrouter-smservice" + rest, 401, 403},
		{"/3gpp-core", "/nrouter-smservice/v1/other", 401, 403},
		{"/3gpp-core", "/notify", 200, 200},
		{"/nrouter-smservice", rest, 401, 403},
		{"", "/x-callback//NRouter-smservice/" + rest + "/", 401, 403},
		{"", "/%6erouter-smservice/v1/mt-sm-infos/msisdn-1/%73endsms", 401, 403},
		{"", "/nrouter-smservice;a=b" + rest, 401, 403},
		{"", "/nrouter-smservice" + rest + ";a=b", 401, 403},
		{"", "/nrouter-smservice/v1/mt-sm-infos/a%2Fb/sendsms", 401, 403},
		{"", "/nrouter-smservice/v1/mt-sm-infos/../sendsms", 400, 400},
		{"", "/nudm-sdm/v2/imsi-00101/am-data", 401, 403},
		{"", "/nrouter-smservice/%2e%2e/nudm-sdm/v2/x", 400, 400},
		{"", "/x/%zz", 400, 400},
		{"", "/nudm-sdm%00-callback/v2/imsi-00101/am-data", 400, 400}, // a producer in C stops at the NUL
		{"", "/%256eudm-sdm/v2/imsi-00101/am-data", 400, 400},         // Open5GS decodes twice
		{"", "/nudm%252dsdm/v2/nrouter-smservice/v1", 400, 400},
		{"", "/nudm-sdm%2500-callback/v2/imsi-00101/am-data", 400, 400},
		{"", "/nudm-sdm/v2/nai-a%25b/am-data", 401, 403},
		{"", "/nudm-sdm#-callback", 400, 400},
		{"", "/nudm-sdm%3F-callback", 401, 403},
		{"", "/nudm-sdm+-callback/v2/imsi-00101/am-data", 401, 403},
		{"", "/nrouter-smservice" + rest + "/more", 401, 403},
		{"", "/nrouter-smservice/v2/mt-sm-infos/msisdn-1/sendsms", 401, 403},
		{"", "/3gpp-traffic-influence/v1/af/subscriptions", 401, 403},
		{"", "/namf-callback/v1/imsi-00101/sm-context-status/5", 200, 200},
		{"", "/nnrf-nfm/v1/nf-status-notify", 200, 200},
	} {
		a := delegated(1, sbi.HeaderCallback, "Nudm_SDM_Notification", sbi.HeaderTargetAPIRoot, "http://router"+c.prefix)
		a.Request.Path, a.Route = c.path, sbi.Classify("POST", c.path)
		if without, with := statusOf(v, a, ""), statusOf(v, a, serviceOnly); without != c.without || with != c.serviceOnly {
			t.Errorf("%s%s: %d with no token, %d with the service's scope alone", c.prefix, c.path, without, with)
		}
	}
}
