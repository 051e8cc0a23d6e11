package configs_test

import (
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

func TestUnsafeOrUnusableSecuritySettingsAreExplained(t *testing.T) {
	ca := testpki.New(t)
	own := ca.Issue("scp.example.net")
	files := strings.NewReplacer("CERT", own.CertFile, "OTHERKEY", ca.KeyFile, "KEY", own.KeyFile, "ISSUER", "issuers: [5a7c1f0e-0000-4000-8000-000000000001]")
	for text, want := range map[string]string{
		"tls: {sbi: {cert: CERT}}":                                        "f:1: tls.sbi: cert and key go together",
		"tls: {admin: {cert: CERT, key: OTHERKEY}}":                       "private key does not match",
		"tls: {nef: {clientCA: CERT}}":                                    "tls.nef.clientCA: mutual TLS needs",
		"tls: {sbi: {cert: no.crt, key: no.key}}":                         "\nf:1: tls.sbi: open no.key",
		"tls: {client: {ca: KEY}}":                                        "holds no certificate",
		"tls: {client: {insecureSkipVerify: true}}":                       "warning f:1: tls.client.insecureSkipVerify",
		"apiRoot: http://scp\ntls: {sbi: {cert: CERT, key: KEY}}":         "warning f:2: tls.sbi: the port has TLS",
		"oauth2: {check: all}":                                            "oauth2.keys: a token's signature needs a key",
		"oauth2: {check: all, keys: [CERT]}":                              "oauth2.issuers:",
		"oauth2: {check: all, keys: [KEY], ISSUER}":                       "give the public key",
		"oauth2: {check: all, secret: short, ISSUER}":                     "oauth2.secret: it is short",
		"oauth2: {check: all, keys: [CERT], algorithms: [none], ISSUER}":  `"none" is not an algorithm`,
		"oauth2: {check: all, keys: [CERT], algorithms: [hs256], ISSUER}": "HS256 needs a shared key",
		"oauth2: {keys: [CERT]}":                                          "warning f:1: oauth2.check: there are keys, but",
		"oauth2: {obtain: true}":                                          "oauth2.obtain: tokens come from the NRF",
		"nrf: {apiRoot: 'http://127.0.0.10'}\noauth2: {delegate: true}":   "warning f:2: oauth2.delegate: whoever reaches",
		"nrf: {apiRoot: 'http://127.0.0.1:7777'}":                         "nrf.apiRoot: http://127.0.0.1:7777 is this node",
		"nrf: {apiRoot: 'http://192.0.2.10:7777'}":                        "warning f:1: nrf.apiRoot: the NRF is on another machine",
	} {
		config, err := configs.Parse("f", []byte(files.Replace(text)), nil)
		var got string
		if err != nil {
			got = err.Error()
		} else {
			got = "warning " + strings.Join(config.Warnings(), "\n")
		}
		if !strings.Contains(got, want) || strings.HasPrefix(got, "warning") != strings.HasPrefix(want, "warning") {
			t.Errorf("%s\n got %s\nwant %s", text, got, want)
		}
	}
}
