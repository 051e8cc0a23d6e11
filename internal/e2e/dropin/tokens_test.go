package dropin

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

var embeddable = []string{"SMSF", "SMS_ROUTER", "IP_SM_GW", "NEF", "SMF", "SMS_IWMSC"}

// everyNF returns sets with one instance of each type that has operations, all at one place.
func everyNF(place string) (sets string, ids map[string]string) {
	sets, ids = "sets:\n", map[string]string{}
	for i, nfType := range embeddable {
		sets, ids[nfType] = sets+set(nfType, i+1, place), id(i+1)
	}
	return sets, ids
}

func checking(t *testing.T, nrf registry, mode string) (settings, keyFile string) {
	keyFile = testpki.PublicKeyFile(t, nrf.nrf.PublicKey())
	return fmt.Sprintf("oauth2:\n  check: %s\n  keys: [%s]\n  issuers: [%s]\n", mode, keyFile, lab.NRFID), keyFile
}

// claims are any that a test likes, sound or not. A nil value removes the claim.
type claims map[string]any

func (c claims) with(changes claims) claims {
	changed := maps.Clone(c)
	maps.Copy(changed, changes)
	maps.DeleteFunc(changed, func(_ string, value any) bool { return value == nil })
	return changed
}

func goodClaims(op *sbi.Operation) claims {
	return claims{"iss": lab.NRFID, "sub": id(99), "aud": op.API.NFType, "scope": "other " + op.API.Name + " " + op.Scope, "exp": time.Now().Add(time.Hour).Unix()}
}

func operation(op *sbi.Operation, pairs ...string) *sbi.Message {
	return request(op.Method+" "+op.Path("imsi-001010000000001"), pairs...)
}

type tokenCase struct{ authorization, want string }

const (
	accepted     = "accepted"
	noToken      = "401"
	invalid      = `401, error="invalid_token"`
	claimMissing = `401 ACCESS_TOKEN_CLAIM_MISSING, error="invalid_token"`
)

func tokenCases(nrf, impostor *lab.NRF, publicKey []byte, op *sbi.Operation, producer string) map[string]tokenCase {
	good := goodClaims(op)
	signed := func(changes claims) string { return "Bearer " + nrf.Sign(good.with(changes)) }
	encode, parts := base64.RawURLEncoding.EncodeToString, strings.Split(nrf.Sign(good), ".")
	confused := encode([]byte(`{"alg":"HS256"}`)) + "." + parts[1]
	mac := hmac.New(sha256.New, publicKey)
	mac.Write([]byte(confused))
	tooLittle := `403, error="insufficient_scope", scope="` + strings.TrimSpace(op.API.Name+" "+op.Scope) + `"`
	cases := map[string]tokenCase{
		"good":                  {signed(nil), accepted},
		"scheme in lower case":  {"bearer " + nrf.Sign(good), accepted},
		"for the instance":      {signed(claims{"aud": []string{id(98), strings.ToUpper(producer)}}), accepted},
		"for the set":           {signed(claims{"producerNfSetId": strings.ToUpper(setOf(op.API.NFType))}), accepted},
		"none":                  {"", noToken},
		"another scheme":        {"Basic dXNlcjpwYXNz", noToken},
		"empty":                 {"Bearer", invalid},
		"not a JWT":             {"Bearer a.b", invalid},
		"too long":              {signed(claims{"padding": strings.Repeat("x", 8<<10)}), invalid},
		"unsigned":              {"Bearer " + encode([]byte(`{"alg":"none"}`)) + "." + parts[1] + ".", invalid},
		"MAC by the public key": {"Bearer " + confused + "." + encode(mac.Sum(nil)), invalid},
		"another signer":        {"Bearer " + impostor.Sign(good), invalid},
		"altered":               {"Bearer " + parts[0] + "." + strings.Split(signed(claims{"sub": id(1)}), ".")[1] + "." + parts[2], invalid},
		"expired":               {signed(claims{"exp": time.Now().Unix() - 1}), invalid},
		"expiry as text":        {signed(claims{"exp": "9999999999"}), invalid},
		"not yet valid":         {signed(claims{"nbf": time.Now().Add(time.Hour).Unix()}), invalid},
		"another issuer":        {signed(claims{"iss": id(98)}), invalid},
		"another type":          {signed(claims{"aud": "UDM"}), invalid},
		"another instance":      {signed(claims{"aud": []string{id(98)}}), invalid},
		"an empty audience":     {signed(claims{"aud": ""}), invalid},
		"another set":           {signed(claims{"producerNfSetId": "set2" + setOf(op.API.NFType)[4:]}), invalid},
		"another service set":   {signed(claims{"producerNfServiceSetId": serviceSet("a", 98)}), invalid},
		"no expiry":             {signed(claims{"exp": nil}), claimMissing},
		"no audience":           {signed(claims{"aud": nil}), claimMissing},
		"no subject":            {signed(claims{"sub": nil}), claimMissing},
		"another scope":         {signed(claims{"scope": "nudm-sdm"}), tooLittle},
		"a longer scope":        {signed(claims{"scope": op.API.Name + "x " + op.Scope}), tooLittle},
		"a repeated claim":      {"Bearer " + nrf.Sign(json.RawMessage(`{"exp":1,`+jsonOf(good)[1:])), invalid},
	}
	if op.Scope != "" {
		cases["underscores"] = tokenCase{signed(claims{"scope": strings.ReplaceAll(op.API.Name+" "+op.Scope, "-", "_")}), accepted}
		cases["the service's scope alone"] = tokenCase{signed(claims{"scope": op.API.Name}), tooLittle}
		cases["the operation's scope alone"] = tokenCase{signed(claims{"scope": op.Scope}), tooLittle}
		cases["another operation's scope"] = tokenCase{signed(claims{"scope": op.API.Name + " " + op.API.Name + ":other:invoke"}), tooLittle}
	}
	return cases
}

func jsonOf(c claims) string {
	text, _ := json.Marshal(c)
	return string(text)
}

// verdictOn words a response as a tokenCase does, if its challenge has the right realm.
func verdictOn(resp *sbi.Message, realm string) string {
	challenge, refused := resp.Header.Lookup("www-authenticate")
	if !refused && resp.Status != 401 {
		return accepted
	}
	return strings.TrimSpace(fmt.Sprint(resp.Status, " ", sbi.ProblemOf(resp).Cause)) + strings.TrimPrefix(challenge, `Bearer realm="`+realm+`"`)
}

func TestEachOperationWithEachKindOfToken(t *testing.T) {
	nrf, remote := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	impostor := nrf.lab.NewNRF(lab.NRFOptions{})
	for mode, place := range map[string]string{"embedded": "embedded: true", "all": "apiRoot: '" + remote.APIRoot() + "'"} {
		settings, keyFile := checking(t, nrf, mode)
		publicKey, _ := os.ReadFile(keyFile)
		sets, ids := everyNF(place)
		node, origin, passed := start(t, "%s", settings+sets), remote.APIRoot(), 0
		if mode == "embedded" {
			origin = node.APIRoot().String()
		}
		for _, op := range sbi.Operations() {
			for name, c := range tokenCases(nrf.nrf, impostor, publicKey, op, ids[op.API.NFType]) {
				// Calling it a callback must not get a request past the check.
				req := operation(op, "authorization", c.authorization, sbi.HeaderCallback, "Nudm_SDM_Notification")
				if got := verdictOn(node.ServeSBI(t.Context(), req), origin+"/"+op.API.Name+"/"+op.API.Version); got != c.want {
					t.Errorf("%s, %s %s, %s: got %s, want %s", mode, op.API.Name, op.Name, name, got, c.want)
				}
				if c.want == accepted {
					passed++
				}
			}
		}
		if arrived := len(remote.got("")); mode == "all" && arrived != passed {
			t.Errorf("%d requests reached the producer, and %d had a good token", arrived, passed)
		}
	}
}

func TestTheCheckLeavesCallbacksAndRemoteProducersAlone(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	settings, _ := checking(t, nrf, "embedded")
	node := start(t, "%ssets:\n%s", settings, set("SMSF", 1, "embedded: true")+set("UDM", 2, "apiRoot: '"+udm.APIRoot()+"'"))
	expect(t, node, request(amData), "204")
	if resp := node.ServeSBI(t.Context(), request("POST /smsf-callback/v1/x")); resp.Status == 401 {
		t.Error("a callback needed a token")
	}
	foreign := nrf.nrf.Sign(goodClaims(sbi.OpDeactivate).with(claims{"producerPlmnId": claims{"mcc": "999", "mnc": "70"}}))
	expectHeader(t, expect(t, node, operation(sbi.OpDeactivate, "authorization", "Bearer "+foreign), "401"), "server", "SMSF-"+id(1))
}

func TestAMissingTokenIsToldBeforeAFaultOfThePayload(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{})
	settings, _ := checking(t, nrf, "embedded")
	node := start(t, "inspect: enforce\n%ssets:\n%s", settings, set("SMSF", 1, "embedded: true"))
	expect(t, node, withJSON(operation(sbi.OpActivate), "{"), "401")
	token := "Bearer " + nrf.nrf.Sign(goodClaims(sbi.OpActivate))
	expect(t, node, withJSON(operation(sbi.OpActivate, "authorization", token), "{"), "400 INVALID_MSG_FORMAT")
}

func TestARenewedKeyEndsTheOldKeysTokens(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{})
	next := nrf.lab.NewNRF(lab.NRFOptions{})
	settings, keyFile := checking(t, nrf, "embedded")
	node := start(t, "%ssets:\n%s", settings, set("SMSF", 1, "embedded: true"))
	old := operation(sbi.OpDeactivate, "authorization", "Bearer "+nrf.nrf.Sign(goodClaims(sbi.OpDeactivate)))
	expect(t, node, old, "404 CONTEXT_NOT_FOUND")
	testpki.Replace(t, keyFile, testpki.PublicKeyFile(t, next.PublicKey()))
	testenv.Eventually(t, "the old token is refused", func() bool { return node.ServeSBI(t.Context(), old).Status == 401 })
	expect(t, node, operation(sbi.OpDeactivate, "authorization", "Bearer "+next.Sign(goodClaims(sbi.OpDeactivate))), "404 CONTEXT_NOT_FOUND")
}

func subjectOf(req *sbi.Message) string {
	var c struct{ Sub string }
	if parts := strings.Split(req.Header.Get("authorization"), "."); len(parts) == 3 {
		text, _ := base64.RawURLEncoding.DecodeString(parts[1])
		_ = json.Unmarshal(text, &c)
	}
	return c.Sub
}

func TestTokensAreObtainedOnAConsumersBehalf(t *testing.T) {
	var refusals atomic.Int32
	nrf := startNRF(t, lab.NRFOptions{})
	udm := startPeer(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		if req.Header.Get("authorization") == "" || refusals.Add(-1) >= 0 {
			return &sbi.Message{Status: 401, Header: sbi.Header{{Name: "www-authenticate", Value: `Bearer realm="udm"`}}}
		}
		return &sbi.Message{Status: 204}
	}))
	for n, nfType := range map[int]string{1: "UDM", 2: "AMF", 3: "AMF"} {
		nrf.add(t, n, profile(n, nfType, udm.Addr(), "", "nudm-sdm/v2"))
	}
	node := start(t, "%soauth2: {delegate: true}", nrf.config())
	from := func(n int, pairs ...string) *sbi.Message {
		return request(amData, append(pairs, "user-agent", "AMF", "+requester-nf-instance-id", id(n), sbi.HeaderAccessScope, "nudm-sdm")...)
	}
	for _, n := range []int{2, 3, 2, 3} {
		resp := expect(t, node, from(n), "204")
		expectHeader(t, resp, sbi.HeaderAccessToken, udm.last(t).Header.Get("authorization"))
		if got := subjectOf(udm.last(t)); got != id(n) {
			t.Errorf("consumer %d's request had the token of %s", n, got)
		}
	}
	expectTokens := func(n int) {
		t.Helper()
		if got := len(nrf.got("POST /oauth2/token")); got != n {
			t.Errorf("%d token requests, want %d", got, n)
		}
	}
	expectTokens(2)
	// TS 29.500 6.10.11.2.3: the SCP's token is replaced once, the consumer's never.
	refusals.Store(1)
	expect(t, node, from(2), "204")
	refusals.Store(2)
	expect(t, node, from(3), "401")
	refusals.Store(1)
	expectHeader(t, expect(t, node, from(2, "authorization", "Bearer its-own"), "401"), sbi.HeaderAccessToken, "")
	expectTokens(4)
	expect(t, node, request(amData, sbi.HeaderTargetAPIRoot, udm.APIRoot(), "user-agent", "AMF-"+id(2)), "204")
	expect(t, node, request(amData, sbi.HeaderTargetAPIRoot, udm.APIRoot(), "user-agent", "AMF"), "401")
	expect(t, node, request(amData, "+target-nf-type", "UDM", "user-agent", "AMF"), "400 MISSING_ACCESS_TOKEN_INFO")
	expect(t, node, from(4), "403 ACCESS_TOKEN_DENIED")
}

func TestAnNRFThatWantsATokenGetsOne(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	guarded := startPeer(t, sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if req.Method == "GET" && subjectOf(req) != id(9) {
			return &sbi.Message{Status: 401, Header: sbi.Header{{Name: "www-authenticate", Value: "Bearer"}}}
		}
		return nrf.nrf.ServeSBI(ctx, req)
	}))
	node := start(t, "nrf: {apiRoot: '%s', instanceId: %s}\noauth2: {obtain: true}", guarded.APIRoot(), id(9))
	nrf.awaitRegistered(t, "SCP", "UDM")
	expect(t, node, request(amData), "204")
	expectHeader(t, udm.last(t), "authorization", "")
}

// The peers are found through the NRF alone, and each call to or from an embedded NF has a token.
func TestAnSMSCrossesASecuredCore(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{})
	l := lab.New(lab.Options{Gateway: sbi.APIRouter})
	t.Cleanup(l.Close)
	peers := startPeer(t, l)
	for _, p := range []struct {
		id, nfType string
		services   []string
	}{
		{lab.AMFID, "AMF", []string{"namf-comm/v1", "namf-mt/v1"}},
		{lab.UDMID, "UDM", []string{"nudm-uecm/v1", "nudm-sdm/v2"}},
		{lab.CentreID, "SMS_IWMSC", []string{"niwmsc-smservice/v1"}},
	} {
		text := strings.Replace(profile(0, p.nfType, peers.Addr(), "", p.services...), id(0), p.id, 1)
		expect(t, nrf.nrf, withJSON(request("PUT /nnrf-nfm/v1/nf-instances/"+p.id), text), "201")
	}
	settings, _ := checking(t, nrf, "all")
	node := start(t, "%s  obtain: true\n  delegate: true\n%ssets:\n%s", settings, nrf.config(), set("SMSF", 1, "embedded: true")+set("SMS_ROUTER", 2, "embedded: true"))
	nrf.awaitRegistered(t, "AMF", "SCP", "SMSF", "SMS_IWMSC", "SMS_ROUTER", "UDM")
	l.Connect(node)
	alice, bob := l.AddPhone(lab.Numbered(1)), l.AddPhone(lab.Numbered(2))
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	for _, err := range []error{alice.Activate(ctx), bob.Activate(ctx), alice.SendText(ctx, bob.Number, "sealed")} {
		if err != nil {
			t.Fatal(err)
		}
	}
	if m, err := bob.Await(ctx, 1); err != nil || m.Text != "sealed" {
		t.Fatalf("%v, %v; the centre has %+v", m, err, l.Centre.Ledger())
	}
	for _, req := range peers.got("") {
		if agent := req.Header.Get("user-agent"); subjectOf(req) == "" || !strings.HasSuffix(agent, subjectOf(req)) {
			t.Errorf("%s from %s had the token of %q", req.Path, agent, subjectOf(req))
		}
	}
}

func TestTheCheckReadsThePathThatIsSent(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	settings, _ := checking(t, nrf, "all")
	const resource = "GET /imsi-001010000000001/am-data"
	node, prefixed := start(t, "%s", settings), udm.APIRoot()+"/nudm-sdm/v2"
	expect(t, node, request(resource, sbi.HeaderTargetAPIRoot, udm.APIRoot(), sbi.HeaderTargetAPIRoot, prefixed), "400 OPTIONAL_IE_INCORRECT")
	expect(t, node, request(resource, sbi.HeaderTargetAPIRoot, prefixed), "401")
	// The prefix may be a configured or a discovered one.
	expect(t, start(t, "%ssets:\n%s", settings, set("UDM", 1, "apiRoot: '"+prefixed+"'")), request(resource, "+target-nf-type", "UDM"), "401")
	nrf.add(t, 1, strings.Replace(profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"), `"scheme"`, `"apiPrefix":"/nudm-sdm/v2","scheme"`, 1))
	expect(t, start(t, "%s", settings+nrf.config()), request(resource, "+service-names", "nudm-sdm"), "401")
	if got := udm.got(""); len(got) > 0 {
		t.Errorf("the UDM got %s", got[0].Path)
	}
}

// The node calls another NRF in its own name, which no check stops.
func TestAnNrfUriCannotNameAnotherAPI(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	settings, _ := checking(t, nrf, "all")
	node := start(t, "%s  delegate: true\n%ssets:\n%s", settings, nrf.config(), set("UDM", 1, "apiRoot: '"+udm.APIRoot()+"'"))
	for _, path := range []string{"/nudm-sdm/v2/imsi-001010000000001/am-data", "/nnrf-disc/v1/%2e%2e/%2e%2e/x", "/%256eudm-sdm/v2", "/nnrf-nfm/v1"} {
		uri := `"` + udm.APIRoot() + path + `"`
		for _, req := range []*sbi.Message{
			request("GET /npcf-x/v1/y", sbi.HeaderNRFURI, "nnrf-disc: "+uri),
			request(amData, sbi.HeaderNRFURI, "nnrf-oauth2: "+uri, sbi.HeaderAccessScope, "nudm-sdm", "user-agent", "AMF-"+id(2)),
		} {
			if resp := node.ServeSBI(t.Context(), req); resp.Status != 400 {
				t.Errorf("%v: status %d", req.Header, resp.Status)
			}
		}
	}
	for _, got := range udm.got("") {
		t.Errorf("the UDM got %s %s", got.Method, got.Path)
	}
}
