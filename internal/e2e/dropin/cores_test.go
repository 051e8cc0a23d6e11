package dropin

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

// The NRFs here are simulated. They do what the source of the real ones says.

func answer(status int, format string, args ...any) *sbi.Message {
	return withJSON(&sbi.Message{Status: status}, fmt.Sprintf(format, args...))
}

// release15Query reports whether a query is one that free5GC and OAI take.
func release15Query(req *sbi.Message) bool {
	_, text := sbi.SplitPath(req.Path)
	query, _ := url.ParseQuery(text)
	known := sbi.NFTypes()[:slices.Index(sbi.NFTypes(), "NWDAF")+1]
	return slices.Contains(known, query.Get("target-nf-type")) && slices.Contains(known, query.Get("requester-nf-type")) &&
		(!query.Has("supi") || strings.HasPrefix(query.Get("supi"), "imsi-"))
}

// free5gcNRF has OAuth2 on, as that core's default configuration has.
type free5gcNRF struct {
	*peer
	key        *rsa.PrivateKey
	udm        *peer
	registered atomic.Bool
}

func startFree5GC(t *testing.T) *free5gcNRF {
	f := &free5gcNRF{udm: startPeer(t, nil)}
	f.key, _ = rsa.GenerateKey(rand.Reader, 2048)
	f.peer = startPeer(t, f)
	return f
}

func (f *free5gcNRF) token(scope string, changes claims) string {
	c := claims{"iss": "", "sub": id(1), "aud": "", "scope": scope, "exp": time.Now().Unix() + 1000}.with(changes)
	token, _ := jwt.NewWithClaims(jwt.SigningMethodRS512, jwt.MapClaims(c)).SignedString(f.key)
	return token
}

func (f *free5gcNRF) ServeSBI(_ context.Context, req *sbi.Message) *sbi.Message {
	var granted jwt.MapClaims
	_, err := jwt.ParseWithClaims(strings.TrimPrefix(req.Header.Get("authorization"), "Bearer "), &granted, func(*jwt.Token) (any, error) { return f.key.Public(), nil })
	form, _ := url.ParseQuery(string(req.Body))
	switch {
	case req.Method == "PUT":
		f.registered.Store(true)
		return answer(201, `{"heartBeatTimer":1,"customInfo":{"oauth2":true}}`)
	case req.Path == "/oauth2/token" && (!f.registered.Load() || form.Get("nfType") == "" || form.Get("targetNfType") == ""):
		return answer(400, `{"error":"invalid_client"}`)
	case req.Path == "/oauth2/token":
		return answer(200, `{"access_token":%q,"token_type":"Bearer","expires_in":1000}`, f.token(form.Get("scope"), nil))
	case err != nil || granted["scope"] != sbi.Classify(req.Method, req.Path).Service:
		return answer(401, `{"error":"verify OAuth"}`)
	case req.Method != "GET":
		return &sbi.Message{Status: 204}
	case !release15Query(req):
		return answer(400, `{"cause":"Loss mandatory parameter"}`)
	}
	return answer(200, `{"validityPeriod":100,"nfInstances":[{"nfInstanceId":%q,"nfType":"UDM","nfStatus":"REGISTERED","nfServices":[
		{"serviceInstanceId":"0","serviceName":"nudm-sdm","versions":[{"apiVersionInUri":"v1"}],"scheme":"https","nfServiceStatus":"REGISTERED",
		"apiPrefix":%q,"ipEndPoints":[{"ipv4Address":"127.0.0.1","port":%s}]}]}]}`, id(1), f.udm.APIRoot(), strings.TrimPrefix(f.udm.Addr(), "127.0.0.1:"))
}

func (f *free5gcNRF) startNode(t *testing.T, more string) scp {
	node := start(t, "nrf: {apiRoot: '%s'}\n%s", f.APIRoot(), more)
	testenv.Eventually(t, "the node has registered", f.registered.Load)
	return node
}

func TestFree5GCsNRFAndProfilesWork(t *testing.T) {
	nrf := startFree5GC(t)
	node := nrf.startNode(t, "compat: [free5gc]")
	expect(t, node, request(amData, "user-agent", "OpenAPI-Generator/1.0.0/go"), "204")
	expect(t, node, request(amData, "user-agent", "SMS_IWMSC", "+supi", "nai-a@example.net"), "204")
	if got := nrf.udm.last(t); got.Header.Get("authorization") != "" {
		t.Error("a consumer was given a token")
	}
	queries := len(nrf.got("GET /nnrf-disc"))
	expect(t, node, request("POST /nrouter-smservice/v1/x"), "400 NF_DISCOVERY_FAILURE")
	testenv.Eventually(t, "a heartbeat has a token", func() bool {
		return slices.ContainsFunc(nrf.got("PATCH "), func(req *sbi.Message) bool { return req.Header.Get("authorization") != "" })
	})
	if len(nrf.got("GET /nnrf-disc")) != queries || len(nrf.got("POST /nnrf-nfm")) > 0 || len(nrf.got("PUT ")) != 1 {
		t.Error("it asked for a type that the NRF lacks, subscribed, or registered again")
	}
}

func TestFree5GCsNRFIsNotSubscribedToEvenWithoutCompat(t *testing.T) {
	nrf := startFree5GC(t)
	node := nrf.startNode(t, "oauth2: {obtain: true}")
	testenv.Eventually(t, "the node has read the answer", func() bool { return len(nrf.got("PATCH ")) > 0 })
	expect(t, node, request(amData, "user-agent", "AMF"), "400 INVALID_API")
	if len(nrf.got("POST /nnrf-nfm")) > 0 {
		t.Error("it subscribed")
	}
}

func TestFree5GCsTokensAreChecked(t *testing.T) {
	nrf := startFree5GC(t)
	settings := fmt.Sprintf("sets:\n%soauth2: {check: all, keys: [%s]", set("UDM", 1, "apiRoot: '"+nrf.udm.APIRoot()+"'"), testpki.PublicKeyFile(t, nrf.key.Public()))
	with := func(scope string, changes claims) *sbi.Message {
		return request(amData, "authorization", "Bearer "+nrf.token(scope, changes))
	}
	node := start(t, "compat: [free5gc]\n%s}", settings)
	expect(t, node, with("nudm-sdm", nil), "204")
	expect(t, node, with("nudm-uecm", nil), "403")
	expect(t, node, with("nudm-sdm", claims{"aud": "AMF"}), "401")
	expect(t, node, with("nudm-sdm", claims{"exp": 1}), "401")
	node = start(t, "compat: [free5gc]\n%s, issuers: [%s]}", settings, id(7))
	expect(t, node, with("nudm-sdm", nil), "204")
	expect(t, node, with("nudm-sdm", claims{"iss": id(8)}), "401")
	node = start(t, "%s, algorithms: [RS512], issuers: [%s]}", settings, id(7))
	expect(t, node, with("nudm-sdm", claims{"iss": id(7)}), "401")
	expect(t, node, with("nudm-sdm", claims{"aud": "UDM"}), "401")
}

func TestOAIsNRFAndProfilesWork(t *testing.T) {
	amfs := []*peer{startPeer(t, nil), startPeer(t, nil)}
	var current atomic.Int32
	var notify atomic.Value
	nrf := startPeer(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		switch n := int(current.Load()); {
		case req.Method == "GET" && release15Query(req):
			return answer(200, `{"validityPeriod":100000,"nfInstances":[%s]}`, profile(n, "AMF", amfs[n].Addr(), `,"capacity":0`, "namf_communication/v1"))
		case req.Method == "POST":
			var data struct {
				NfStatusNotificationURI, ValidityTime string
				ReqNotifEvents                        []string
				SubscrCond                            struct{ NfTypeCond struct{ NfType string } }
			}
			_ = json.Unmarshal(req.Body, &data)
			if _, err := time.Parse("20060102T150405", data.ValidityTime); err == nil {
				if slices.Contains(data.ReqNotifEvents, "NF_DEREGISTERED") && data.SubscrCond.NfTypeCond.NfType == "AMF" {
					notify.Store(data.NfStatusNotificationURI)
				}
				return answer(201, `{"subscriptionId":"1","validityTime":%q}`, data.ValidityTime)
			}
		}
		return &sbi.Message{Status: 400}
	}))
	node := start(t, "compat: [oai]\nnrf: {apiRoot: '%s', register: false}", nrf.APIRoot())
	expectHeader(t, expect(t, node, request(ueContext), "204"), sbi.HeaderTargetAPIRoot, amfs[0].APIRoot())
	testenv.Eventually(t, "the node has subscribed", func() bool { return notify.Load() != nil })
	current.Store(1)
	path := strings.TrimPrefix(notify.Load().(string), node.APIRoot().String())
	expect(t, node, withJSON(request("POST "+path), `{"event":"NF_DEREGISTERED","nfInstanceUri":"127.0.0.1"}`), "204")
	expectHeader(t, expect(t, node, request(ueContext), "204"), sbi.HeaderTargetAPIRoot, amfs[1].APIRoot())
}
