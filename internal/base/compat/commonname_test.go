package compat

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
)

func handshake(t *testing.T, server testpki.Identity, client *tls.Config) error {
	listener := testport.Listen(t)
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_ = tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{server.Certificate}}).Handshake() // the client reports
		}
	}()
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	return tls.Client(conn, client).Handshake()
}

func TestCommonNameStandsInOnlyForAMissingSAN(t *testing.T) {
	ca := testpki.New(t)
	named := func(name string) func(*x509.Certificate) {
		return func(c *x509.Certificate) { c.Subject.CommonName = name }
	}
	// under issues a certificate for nrf.localdomain through an intermediate authority.
	under := func(permitted ...string) testpki.Identity {
		intermediate := *ca
		intermediate.Identity = ca.IssueWith(func(c *x509.Certificate) {
			c.Subject.CommonName, c.PermittedDNSDomains = "intermediate", permitted
			c.IsCA, c.BasicConstraintsValid, c.KeyUsage = true, true, x509.KeyUsageCertSign
		})
		leaf := intermediate.IssueWith(named("nrf.localdomain"))
		leaf.Certificate.Certificate = append(leaf.Certificate.Certificate, intermediate.Leaf.Raw)
		return leaf
	}
	plain := ca.IssueWith(named("nrf.localdomain"))
	for name, c := range map[string]struct {
		server        testpki.Identity
		host, refusal string
	}{
		"the name":               {plain, "nrf.localdomain", ""},
		"the name in upper case": {plain, "NRF.localdomain.", ""},
		"an address":             {ca.IssueWith(named("127.0.0.10")), "127.0.0.10", ""},
		"an intermediate":        {under(), "nrf.localdomain", ""},
		"a SAN":                  {ca.Issue("nrf.localdomain"), "nrf.localdomain", ""},
		"another name":           {plain, "udm.localdomain", "valid for nrf.localdomain, not udm.localdomain"},
		"a name for an address":  {plain, "127.0.0.10", "127.0.0.10"},
		"another address":        {ca.IssueWith(named("127.0.0.10")), "127.0.0.11", "not 127.0.0.11"},
		"no name":                {ca.Issue(), "nrf.localdomain", "nrf.localdomain"},
		"another name's SAN":     {ca.IssueWith(named("nrf.localdomain"), "udm.localdomain"), "nrf.localdomain", "not nrf.localdomain"},
		"a SAN with only a URI":  {ca.IssueWith(named("nrf.localdomain"), "urn:uuid:1"), "nrf.localdomain", "nrf.localdomain"},
		"name constraints":       {under("example.net"), "nrf.localdomain", "Common Name"},
		"another authority":      {testpki.New(t).IssueWith(named("nrf.localdomain")), "nrf.localdomain", "unknown authority"},
		"a client's certificate": {ca.IssueWith(func(c *x509.Certificate) {
			c.Subject.CommonName, c.ExtKeyUsage = "nrf.localdomain", []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth}
		}), "nrf.localdomain", "key usage"},
		"an expired certificate": {ca.IssueWith(func(c *x509.Certificate) {
			c.Subject.CommonName, c.NotAfter = "nrf.localdomain", time.Now().Add(-time.Hour)
		}), "nrf.localdomain", "expired"},
	} {
		config := &tls.Config{RootCAs: ca.Pool, ServerName: c.host}
		AcceptCommonName(config)
		if err := handshake(t, c.server, config); (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%s: got %v, want %q", name, err, c.refusal)
		}
	}
}
