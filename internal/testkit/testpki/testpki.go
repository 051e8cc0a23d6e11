// Package testpki makes throw-away certificates for tests and benchmarks.
package testpki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Identity is a P-256 certificate with its key, in memory and in PEM files.
type Identity struct {
	tls.Certificate
	CertFile, KeyFile string
}

// Authority signs certificates.
type Authority struct {
	Identity
	Pool *x509.CertPool
	t    testing.TB
}

// New returns an authority that nothing else trusts.
func New(t testing.TB) *Authority {
	t.Helper()
	a := &Authority{Pool: x509.NewCertPool(), t: t}
	a.Identity = a.sign(&x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority " + rand.Text()}, NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	})
	a.Pool.AddCert(a.Leaf)
	return a
}

// Issue returns a certificate for a server or a client. A name is an IP
// address, a URI such as "urn:uuid:...", or a DNS name.
func (a *Authority) Issue(names ...string) Identity { return a.IssueWith(nil, names...) }

// IssueWith lets change spoil the certificate before it is signed.
func (a *Authority) IssueWith(change func(*x509.Certificate), names ...string) Identity {
	template := &x509.Certificate{
		Subject: pkix.Name{Organization: []string{"test"}}, NotAfter: time.Now().Add(24 * time.Hour), KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else if uri, err := url.Parse(name); err == nil && strings.Contains(name, ":") {
			template.URIs = append(template.URIs, uri)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	if change != nil {
		change(template)
	}
	return a.sign(template)
}

func (a *Authority) sign(template *x509.Certificate) Identity {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(a.t, err)
	parent, signer := a.Leaf, a.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	if template.NotBefore.IsZero() {
		template.NotBefore = time.Now().Add(-24 * time.Hour)
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)
	must(a.t, err)
	leaf, err := x509.ParseCertificate(der)
	must(a.t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(a.t, err)
	return Identity{
		Certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf},
		CertFile:    writePEM(a.t, "CERTIFICATE", der), KeyFile: writePEM(a.t, "PRIVATE KEY", keyDER),
	}
}

// PublicKeyFile writes a public key as PEM, and returns the path.
func PublicKeyFile(t testing.TB, key crypto.PublicKey) string {
	t.Helper()
	der, err := x509.MarshalPKIXPublicKey(key)
	must(t, err)
	return writePEM(t, "PUBLIC KEY", der)
}

// Replace gives the file at path the content of another, as a renewal does.
func Replace(t testing.TB, path, with string) {
	t.Helper()
	content, err := os.ReadFile(with)
	must(t, err)
	must(t, os.WriteFile(path, content, 0o600))
}

func writePEM(t testing.TB, kind string, der []byte) string {
	path := filepath.Join(t.TempDir(), "file.pem")
	must(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
	return path
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
