package dropin

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

func mutual(own testpki.Identity, ca *testpki.Authority) string {
	return fmt.Sprintf("{cert: %s, key: %s, clientCA: %s}", own.CertFile, own.KeyFile, ca.CertFile)
}

// showing trusts ca, and shows a certificate whether or not the server would take it.
func showing(ca *testpki.Authority, identity testpki.Identity) *tls.Config {
	return &tls.Config{RootCAs: ca.Pool, GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &identity.Certificate, nil
	}}
}

// badCertificates are for 127.0.0.1, and each unfit for use in one way.
func badCertificates(t *testing.T, ca *testpki.Authority) map[string]testpki.Identity {
	spoilt := func(change func(*x509.Certificate)) testpki.Identity { return ca.IssueWith(change, "127.0.0.1") }
	stolen := ca.Issue("127.0.0.1")
	stolen.PrivateKey = ca.Issue().PrivateKey
	return map[string]testpki.Identity{
		"another authority's": testpki.New(t).Issue("127.0.0.1"),
		"self-signed":         testpki.New(t).Identity,
		"expired":             spoilt(func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Hour) }),
		"not yet valid":       spoilt(func(c *x509.Certificate) { c.NotBefore = time.Now().Add(time.Hour) }),
		"for another purpose": spoilt(func(c *x509.Certificate) { c.ExtKeyUsage = []x509.ExtKeyUsage{x509.ExtKeyUsageCodeSigning} }),
		"without its key":     stolen,
	}
}

// startSecured serves h over TLS, to clients that ca has certified.
func startSecured(t *testing.T, own testpki.Identity, ca *testpki.Authority, h sbi.Handler) string {
	s := httptest.NewUnstartedServer(sbihttp.Adapt(h))
	s.EnableHTTP2, s.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	s.TLS = &tls.Config{Certificates: []tls.Certificate{own.Certificate}, ClientCAs: ca.Pool, ClientAuth: tls.RequireAndVerifyClientCert}
	s.StartTLS()
	t.Cleanup(s.Close)
	return s.URL
}

// counter answers 204, and counts.
type counter struct{ atomic.Int32 }

func (c *counter) ServeSBI(context.Context, *sbi.Message) *sbi.Message {
	c.Add(1)
	return &sbi.Message{Status: 204}
}

func TestEachOperationWithEachKindOfClientCertificate(t *testing.T) {
	ca, arrived := testpki.New(t), new(counter)
	own := ca.Issue("127.0.0.1")
	sets, _ := everyNF("apiRoot: '" + startSecured(t, ca.Issue("127.0.0.1"), ca, arrived) + "'")
	origin := start(t, "tls: {sbi: %s, client: {ca: %s}}\n%s", mutual(own, ca), ca.CertFile, sets).APIRoot().String()
	good := showing(ca, ca.Issue("amf.example.net"))
	bad := map[string]*tls.Config{"none": {RootCAs: ca.Pool}, "good, over TLS 1.1": good.Clone()}
	bad["good, over TLS 1.1"].MinVersion, bad["good, over TLS 1.1"].MaxVersion = tls.VersionTLS10, tls.VersionTLS11
	for name, identity := range badCertificates(t, ca) {
		bad[name] = showing(ca, identity)
	}
	for _, op := range sbi.Operations() {
		if got := overTLS(good, origin, operation(op)); got.status != 204 || got.protocol != "HTTP/2.0" {
			t.Errorf("%s %s with a good certificate: %d over %s", op.API.Name, op.Name, got.status, got.protocol)
		}
		for name, config := range bad {
			if got := overTLS(config, origin, operation(op)); got.status != 0 {
				t.Errorf("%s %s with a certificate that is %s: %d", op.API.Name, op.Name, name, got.status)
			}
		}
	}
	expect(t, sbihttp.Dial(t, strings.Replace(origin, "https", "http", 1)), request(amData), "504 TARGET_NF_NOT_REACHABLE")
	if n := int(arrived.Load()); n != len(sbi.Operations()) {
		t.Errorf("%d requests reached the producer", n)
	}
}

func TestEachOperationWithEachKindOfProducerCertificate(t *testing.T) {
	ca, arrived := testpki.New(t), new(counter)
	own := ca.Issue("scp.example.net")
	client := fmt.Sprintf("cert: %s, key: %s", own.CertFile, own.KeyFile)
	node := start(t, "tls: {client: {%s, ca: %s}}", client, ca.CertFile)
	bad := badCertificates(t, ca)
	bad["for another name"] = ca.Issue("udm.example.net", "127.0.0.2")
	for name, identity := range bad {
		producer := startSecured(t, identity, ca, arrived)
		for _, op := range sbi.Operations() {
			resp := expect(t, node, operation(op, sbi.HeaderTargetAPIRoot, producer), "504 TARGET_NF_NOT_REACHABLE")
			if !strings.Contains(string(resp.Body), "TLS") || sbi.OutcomeUnknown(resp) {
				t.Errorf("%s: %s", name, resp.Body)
			}
		}
	}
	toGood := request(amData, sbi.HeaderTargetAPIRoot, startSecured(t, ca.Issue("127.0.0.1"), ca, arrived))
	expect(t, start(t, "tls: {client: {%s}}", client), toGood, "504 TARGET_NF_NOT_REACHABLE")          // the system's roots
	expect(t, start(t, "tls: {client: {ca: %s}}", ca.CertFile), toGood, "504 TARGET_NF_NOT_REACHABLE") // nothing to show
	if arrived.Load() != 0 {
		t.Fatalf("%d requests arrived", arrived.Load())
	}
	expect(t, node, toGood, "204")
	expect(t, start(t, "tls: {client: {%s, insecureSkipVerify: true}}", client), toGood, "204")
}

func TestEveryPortTakesTLSAndARenewedCertificate(t *testing.T) {
	ca, nextCA := testpki.New(t), testpki.New(t)
	own, renewed := ca.Issue("127.0.0.1"), nextCA.Issue("127.0.0.1")
	before, after := showing(ca, ca.Issue("client")), showing(nextCA, nextCA.Issue("client"))
	before.NextProtos, after.NextProtos = []string{"http/1.1"}, []string{"http/1.1"}
	node := start(t, "tls: {sbi: %s, admin: %[1]s, nef: %[1]s}\nsets:\n%s", mutual(own, ca), set("NEF", 1, "embedded: true"))
	ports := []struct {
		addr, line string
		status     int
	}{{node.APIRoot().Authority, amData, 400}, {node.AdminAddress(), "GET /readyz", 200}, {node.NEFAddress(), "GET /3gpp-nidd/v1/app/configurations", 200}}
	for _, p := range ports {
		if got := overTLS(before, "https://"+p.addr, request(p.line)); got.status != p.status || got.protocol != "HTTP/1.1" {
			t.Errorf("%s: %d over %s", p.line, got.status, got.protocol)
		}
	}
	testpki.Replace(t, own.CertFile, renewed.CertFile)
	testpki.Replace(t, own.KeyFile, renewed.KeyFile)
	testpki.Replace(t, ca.CertFile, nextCA.CertFile)
	before.RootCAs = nextCA.Pool
	for _, p := range ports {
		testenv.Eventually(t, "the renewal shows on "+p.line, func() bool { return overTLS(after, "https://"+p.addr, request(p.line)).server.Equal(renewed.Leaf) })
		if got := overTLS(before, "https://"+p.addr, request(p.line)); got.status != 0 {
			t.Errorf("%s: a client of the old authority got %d", p.line, got.status)
		}
	}
}

func TestANewAuthorityIsTrustedForProducers(t *testing.T) {
	ca, nextCA := testpki.New(t), testpki.New(t)
	own := ca.Issue("scp.example.net")
	node := start(t, "tls: {client: {cert: %s, key: %s, ca: %s}}", own.CertFile, own.KeyFile, ca.CertFile)
	req := request(amData, sbi.HeaderTargetAPIRoot, startSecured(t, nextCA.Issue("127.0.0.1"), ca, new(counter)))
	expect(t, node, req, "504 TARGET_NF_NOT_REACHABLE")
	testpki.Replace(t, ca.CertFile, nextCA.CertFile)
	testenv.Eventually(t, "the producer is trusted", func() bool { return node.ServeSBI(t.Context(), req).Status == 204 })
}

func TestRulesCanNameACertificateIdentity(t *testing.T) {
	ca, udm := testpki.New(t), startPeer(t, nil)
	origin := start(t, `tls: {sbi: %s}
priority: {trusted: ["cert:urn:uuid:%s"]}
overload: {rateLimits: [{consumers: ["cert:greedy.example.net"], rate: 0.001, burst: 1}]}
sets:
%s`, mutual(ca.Issue("127.0.0.1"), ca), id(7), set("UDM", 1, "apiRoot: '"+udm.APIRoot()+"'")).APIRoot().String()
	trusted, greedy := showing(ca, ca.Issue("urn:uuid:"+id(7))), showing(ca, ca.Issue("greedy.example.net"))
	mps := request(amData, sbi.HeaderMessagePriority, "1")
	overTLS(trusted, origin, mps)
	expectHeader(t, udm.last(t), sbi.HeaderMessagePriority, "1")
	if overTLS(greedy, origin, mps); udm.last(t).Header.Priority() != sbi.DefaultPriority {
		t.Error("an untrusted consumer kept MPS")
	}
	if limited, free := overTLS(greedy, origin, request(amData)), overTLS(trusted, origin, request(amData)); limited.status != 429 || free.status != 204 {
		t.Errorf("the limited consumer got %d, the other %d", limited.status, free.status)
	}
}

func TestASecuredNodeRegistersAsHTTPS(t *testing.T) {
	ca, nrf := testpki.New(t), startNRF(t, lab.NRFOptions{})
	node := start(t, "tls: {sbi: %s, client: {ca: %s}}\nnrf: {apiRoot: '%s'}\nsets:\n%s",
		mutual(ca.Issue("127.0.0.1"), ca), ca.CertFile, startSecured(t, ca.Issue("127.0.0.1"), ca, nrf.nrf), set("SMF", 1, "embedded: true"))
	nrf.awaitRegistered(t, "SCP", "SMF")
	if body := expect(t, nrf.nrf, request("GET "+instance(1)), "200").Body; node.APIRoot().Scheme != "https" || !strings.Contains(string(body), `"scheme":"https"`) {
		t.Errorf("%s registered %s", node.APIRoot(), body)
	}
}

func TestCurlSpeaksHTTP2OverMutualTLS(t *testing.T) {
	curl, ca := testenv.Program(t, "curl"), testpki.New(t)
	client := ca.Issue("amf.example.net")
	node := start(t, "tls: {sbi: %s}\nsets:\n%s", mutual(ca.Issue("127.0.0.1"), ca), set("UDM", 1, "apiRoot: '"+startPeer(t, nil).APIRoot()+"'"))
	for _, version := range []string{"1.2", "1.3"} {
		out, err := exec.Command(curl, "-sS", "--noproxy", "*", "--tls-max", version, "--cacert", ca.CertFile, "--cert", client.CertFile, "--key", client.KeyFile,
			"-w", "%{http_version} %{http_code}", node.APIRoot().String()+amData[4:]).CombinedOutput()
		if err != nil || string(out) != "2 204" {
			t.Errorf("TLS %s: %s, %v", version, out, err)
		}
	}
}
