package certs

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

func TestARenewalIsTakenOnceItIsWhole(t *testing.T) {
	ca, fake := testpki.New(t), clock.NewFake()
	old, renewed := ca.Issue("old.example.net"), ca.Issue("new.example.net")
	core, logs := observer.New(zap.WarnLevel)
	w, err := Server(old.CertFile, old.KeyFile, ca.CertFile).Watch(fake, zap.New(core))
	if err != nil {
		t.Fatal(err)
	}
	expect := func(name string, warnings int) {
		t.Helper()
		fake.Advance(5 * time.Second)
		if got := w.Current().Certificates[0].Leaf.DNSNames[0]; got != name || logs.Len() != warnings {
			t.Errorf("serving %s after %d warnings, want %s after %d", got, logs.Len(), name, warnings)
		}
	}
	testpki.Replace(t, old.CertFile, renewed.CertFile)
	expect("old.example.net", 1)
	if err := os.Remove(old.KeyFile); err != nil {
		t.Fatal(err)
	}
	expect("old.example.net", 2)
	testpki.Replace(t, old.KeyFile, renewed.KeyFile)
	expect("new.example.net", 2)
	if w.Close(); fake.Pending() != 0 {
		t.Error("the poll outlives Close")
	}
}

func TestUnusableFilesAreNamed(t *testing.T) {
	ca := testpki.New(t)
	a, b := ca.Issue("a"), ca.Issue("b")
	weak, _ := rsa.GenerateKey(rand.Reader, 1024)
	for want, err := range map[string]error{
		"does not match":       errorOf(Server(a.CertFile, b.KeyFile, "").Load()),
		"no such file":         errorOf(Client("", "", a.CertFile+"x", false).Load()),
		"holds no certificate": errorOf(Client("", "", a.KeyFile, false).Load()),
		"give the public key":  errorOf(PublicKeys(a.KeyFile).Load()),
		"at least 2048 bits":   errorOf(PublicKeys(testpki.PublicKeyFile(t, weak.Public())).Load()),
	} {
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "file.pem") {
			t.Errorf("got %v, want %q and the path", err, want)
		}
	}
}

func TestFileSizeLimitIsExact(t *testing.T) {
	const limit = 4 << 20
	path := testpki.New(t).CertFile
	cert, _ := os.ReadFile(path)
	for size, taken := range map[int]bool{limit - 1: true, limit: true, limit + 1: false} {
		if err := os.WriteFile(path, append(bytes.Repeat([]byte("\n"), size-len(cert)), cert...), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Client("", "", path, false).Load(); taken != (err == nil) || !taken && !strings.Contains(err.Error(), "is larger than") {
			t.Errorf("%d bytes: %v", size, err)
		}
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestTheAuthorityInAChainIsNoSigningKey(t *testing.T) {
	ca := testpki.New(t)
	nrf := ca.Issue("nrf.example.net")
	leaf, _ := os.ReadFile(nrf.CertFile)
	root, _ := os.ReadFile(ca.CertFile)
	if err := os.WriteFile(nrf.CertFile, append(leaf, root...), 0o600); err != nil {
		t.Fatal(err)
	}
	keys, err := PublicKeys(nrf.CertFile).Load()
	if err != nil || len(*keys) != 1 || !nrf.Leaf.PublicKey.(*ecdsa.PublicKey).Equal((*keys)[0]) {
		t.Errorf("%v, %v", keys, err)
	}
}
