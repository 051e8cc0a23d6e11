package nrf

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// FuzzDiscovery holds that whatever a consumer's headers and the NRF's answer
// say, the query is well-formed and each producer can be dialled and named in a header.
func FuzzDiscovery(f *testing.F) {
	f.Add("+snssais", "%5B%7B%22sst%22%3A1%7D%5D", searchResult(udm(1, `,"fqdn":"udm.example.net","udmInfo":{"groupId":"g"}`)))
	f.Add(sbi.HeaderNRFURI, `nnrf-disc: "http://other/nnrf-disc/v1"`, searchResult(udm(1, `,"nfServiceList":{"a":{"serviceName":"nudm-sdm","apiPrefix":"/p","ipEndPoints":[{"ipv6Address":"::1","port":1}]}}`)))
	f.Add("+notification-type", "N", searchResult(udm(1, `,"defaultNotificationSubscriptions":[{"notificationType":"N","callbackUri":"http://a/b"}]`)))
	f.Fuzz(func(t *testing.T, name, value, answer string) {
		c := New(Options{CacheSize: 1, Clock: clock.NewFake(), Outgoing: sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
			_, query := sbi.SplitPath(req.Path)
			if params, err := url.ParseQuery(query); req.Method == "GET" && (err != nil || len(params[paramTargetType]) != 1 || strings.ContainsAny(req.Path, " #\r\n")) {
				t.Errorf("asked %q", req.Path)
			}
			return &sbi.Message{Status: 200, Body: []byte(answer)}
		})})
		defer c.Close()
		group, problem := c.Discover(t.Context(), forUDM(name, value))
		if problem != nil {
			return
		}
		for _, spec := range group.Specs() {
			again, err := sbi.ParseAPIRoot(spec.Root.String())
			if err != nil || again.HostPort() != spec.Root.HostPort() || !httpguts.ValidHeaderFieldValue(spec.ID.String()+spec.GroupID+spec.Root.String()+spec.CallbackPath) {
				t.Errorf("%+v, %v", spec, err)
			}
		}
	})
}

// FuzzCheck signs any claims. It holds that a token passes only if encoding/json
// finds a future expiry and the issuer in it, and that a challenge is a valid header.
func FuzzCheck(f *testing.F) {
	f.Add(`{"iss":"nrf","sub":"s","aud":["SMS_ROUTER"],"scope":"nrouter_smservice","exp":9e9,"nbf":1,"producerNfSetId":""}`, "/nrouter-smservice/v1/x", "")
	f.Add(`{"aud":"x","producerPlmnId":{"mcc":"001","mnc":"01"}}`, `/p/%6Eudm-"x";a/v1//`, "x")
	v := NewVerifier(VerifierOptions{Secret: macSecret, Algorithms: []string{"HS256"}, Issuers: []string{"nrf"}, Remote: true})
	f.Fuzz(func(t *testing.T, payload, path, suffix string) {
		encode := base64.RawURLEncoding.EncodeToString
		token := encode([]byte(`{"alg":"HS256"}`)) + "." + encode([]byte(payload))
		mac := hmac.New(sha256.New, macSecret)
		mac.Write([]byte(token))
		a := delegated(1)
		if a.Authorization = "Bearer " + token + "." + encode(mac.Sum(nil)) + suffix; v.Check(a) == nil {
			var c map[string]any
			_ = json.Unmarshal([]byte(payload), &c)
			expiry, _ := c["exp"].(float64)
			if issuer, _ := c["iss"].(string); strings.TrimSpace(suffix) != "" || !strings.EqualFold(issuer, "nrf") || expiry < float64(time.Now().Unix()-1) {
				t.Error("accepted")
			}
		}
		a.Request.Path, a.Route = path, sbi.Classify("POST", path)
		if refusal := v.Check(a); refusal != nil && !httpguts.ValidHeaderFieldValue(refusal.Header.Get("www-authenticate")) {
			t.Errorf("the challenge is %q", refusal.Header.Get("www-authenticate"))
		}
	})
}
