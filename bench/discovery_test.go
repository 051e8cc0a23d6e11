package bench

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

// startSimulatedNRF has an SMSF registered for each address.
func startSimulatedNRF(b *testing.B, addrs []string) (nrf *lab.NRF, apiRoot string) {
	l := lab.New(lab.Options{})
	b.Cleanup(l.Close)
	nrf = l.NewNRF(lab.NRFOptions{Validity: time.Hour})
	for i, addr := range addrs {
		id, port := fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", i+1), addr[strings.LastIndex(addr, ":")+1:]
		resp := nrf.ServeSBI(b.Context(), &sbi.Message{
			Method: "PUT", Path: "/nnrf-nfm/v1/nf-instances/" + id, Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}},
			Body: fmt.Appendf(nil, `{"nfInstanceId":%q,"nfType":"SMSF","nfStatus":"REGISTERED","nfSetIdList":["set1.smsfset.5gc.mnc001.mcc001"],
				"nfServices":[{"serviceInstanceId":"1","serviceName":"nsmsf-sms","scheme":"http","versions":[{"apiVersionInUri":"v2"}],
				"ipEndPoints":[{"ipv4Address":"127.0.0.1","port":%s}]}]}`, id, port),
		})
		if !resp.Succeeded() {
			b.Fatalf("%s", resp.Body)
		}
	}
	apiRoot, err := l.Serve(nrf)
	if err != nil {
		b.Fatal(err)
	}
	return nrf, apiRoot
}

// BenchmarkModelD compares routing by a cached discovery with routing by a
// configured set. The Discovery headers and a token cost something to carry,
// whoever reads them, so each is measured apart.
func BenchmarkModelD(b *testing.B) {
	testenv.Program(b, "h2load")
	set := upstream{nfType: "SMSF", addrs: startNghttpds(b, smsWorkload, baseSubscribers, nil)}
	nrf, apiRoot := startSimulatedNRF(b, set.addrs)
	discovering := "inspect: enforce\nstore: memory\nnrf: {apiRoot: '" + apiRoot + "'}\n"
	checking := discovering + fmt.Sprintf("oauth2: {check: all, keys: [%q], issuers: [%s]}\n", testpki.PublicKeyFile(b, nrf.PublicKey()), lab.NRFID)
	factors := sbi.Header{
		{Name: sbi.HeaderDiscoveryNFType, Value: "SMSF"},
		{Name: sbi.HeaderDiscoveryServiceNames, Value: "nsmsf-sms"},
		{Name: sbi.HeaderDiscoveryPrefix + "snssais", Value: `[{"sst":1,"sd":"000001"}]`},
	}
	token := nrf.Sign(map[string]any{"iss": lab.NRFID, "sub": lab.AMFID, "aud": "SMSF", "scope": "nsmsf-sms", "exp": time.Now().Add(time.Hour).Unix()})
	withToken := append(sbi.Header{{Name: sbi.HeaderAuthorization, Value: "Bearer " + token}}, factors...)

	var entrants []*entrant
	for _, c := range []struct {
		name, config string
		extra        sbi.Header
	}{
		{"static", relayConfig(set), factors},
		{"static-without-the-headers", relayConfig(set), nil},
		{"discovered", discovering, factors},
		{"discovered-token-carried", discovering, withToken},
		{"discovered-token-checked", checking, withToken},
	} {
		n, w := startNode(b, proxyCore, c.config), smsWorkload
		w.extra = c.extra
		entrants = append(entrants, &entrant{contender: contender{c.name, n.SBI, n.PID()}, load: h2load(b, baseShape(w), n.SBI, false)})
	}
	contest(b, entrants)
	for _, e := range entrants {
		e.report(b, map[string]*entrant{"x-static": entrants[0]})
	}
}
