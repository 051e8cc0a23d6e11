package dropin

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"strings"
	"syscall"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
)

func TestOpen5GSCertificatesNeedCompatAndTheRightName(t *testing.T) {
	ca := testpki.New(t)
	named := func(ca *testpki.Authority, name string) testpki.Identity {
		return ca.IssueWith(func(c *x509.Certificate) { c.Subject.CommonName, c.ExtKeyUsage = name, nil })
	}
	own := named(ca, "scp.localdomain")
	const settings = "compat: [%s]\ntls: {client: {ca: %s, cert: %s, key: %s}}"
	with, without := start(t, settings, "open5gs", ca.CertFile, own.CertFile, own.KeyFile), start(t, settings, "", ca.CertFile, own.CertFile, own.KeyFile)
	to := func(server testpki.Identity) *sbi.Message {
		return request(amData, sbi.HeaderTargetAPIRoot, strings.Replace(startSecured(t, server, ca, new(counter)), "127.0.0.1", "localhost", 1))
	}
	const refused = "504 TARGET_NF_NOT_REACHABLE"
	expect(t, with, to(named(ca, "localhost")), "204")
	expect(t, with, to(named(ca, "udm.localdomain")), refused)
	expect(t, with, to(named(testpki.New(t), "localhost")), refused)
	expect(t, without, to(named(ca, "localhost")), refused)
}

func TestACoreWhoseCompatIsOffIsNamedOnce(t *testing.T) {
	node := testnode.Start(t, "compat: [free5gc]")
	for range 2 {
		for _, req := range []*sbi.Message{
			open5gs("AMF", amData),
			request(amData, "user-agent", "OpenAPI-Generator/1.0.0/go"),
			request(amData, "user-agent", "curl/7.81.0", "charset", "UTF-8"),
		} {
			sbihttp.Dial(t, node.APIRoot()).ServeSBI(t.Context(), req)
		}
	}
	node.Stop()
	for core, want := range map[string]int{"open5gs": 1, "free5gc": 0, "oai": 1} {
		if got := strings.Count(node.Log(), "add "+core+" to compat"); got != want {
			t.Errorf("%s is named %d times, want %d", core, got, want)
		}
	}
}

func TestALocationWithAnAddressAndNoSchemeNamesTheProducer(t *testing.T) {
	const created = "/nnrf-nfm/v1/subscriptions/1"
	node := start(t, "")
	for _, location := range []string{"127.0.0.1" + created, "127.0.0.1:8080" + created} {
		nrf := startPeer(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
			return &sbi.Message{Status: 201, Header: sbi.Header{{Name: sbi.HeaderLocation, Value: location}}}
		}))
		resp := expect(t, node, withJSON(request("POST /nnrf-nfm/v1/subscriptions", sbi.HeaderTargetAPIRoot, nrf.APIRoot()), "{}"), "201")
		expectHeader(t, resp, sbi.HeaderLocation, nrf.APIRoot()+created)
	}
}

func TestAnAbandonedHandshakeIsReset(t *testing.T) {
	frozen := testport.Listen(t)
	node := testnode.Start(t, "timeouts: {dial: 1s}\noverload: {maxLag: 0s}")
	expect(t, sbihttp.Dial(t, node.APIRoot()), request(amData, sbi.HeaderTargetAPIRoot, "https://"+frozen.Addr().String()), "504 TARGET_NF_NOT_REACHABLE")
	conn, err := frozen.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := io.Copy(io.Discard, conn); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("the connection ended with %v", err)
	}
}
