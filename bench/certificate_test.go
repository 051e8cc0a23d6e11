package bench

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"testing"
	"time"
)

// benchCertificate is the files of a self-signed certificate for 127.0.0.1.
type benchCertificate struct{ certificate, key, both string }

func newBenchCertificate(t testing.TB) *benchCertificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	encode := func(kind string) func([]byte, error) string {
		return func(der []byte, err error) string {
			if err != nil {
				t.Fatal(err)
			}
			return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
		}
	}
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "bench"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour), IsCA: true, BasicConstraintsValid: true}
	public := encode("CERTIFICATE")(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	private := encode("PRIVATE KEY")(x509.MarshalPKCS8PrivateKey(key))
	return &benchCertificate{writeFile(t, "cert.pem", public), writeFile(t, "key.pem", private), writeFile(t, "both.pem", public+private)}
}
