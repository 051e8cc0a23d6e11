package configs

import (
	"crypto/tls"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/app/certs"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

// TLS secures the ports and the connections to producers. All files are PEM,
// and are loaded again when they change.
type TLS struct {
	// SBI, Admin and NEF are for listen, admin and nef.listen.
	SBI   ServerTLS `yaml:"sbi"`
	Admin ServerTLS `yaml:"admin"`
	NEF   ServerTLS `yaml:"nef"`
	// SMSC and SMPP are for smsc.listen and smsc.smpp.
	SMSC ServerTLS `yaml:"smsc"`
	SMPP ServerTLS `yaml:"smpp"`
	// Client is for the connections to https producers, SCPs and the NRF.
	Client ClientTLS `yaml:"client"`
}

// ServerTLS secures one port. Without a Cert, the port is in clear text.
type ServerTLS struct {
	// Cert is the certificate, followed by its chain, and Key is its private key.
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// ClientCA makes TLS mutual: clients need a certificate that one of these authorities signed.
	ClientCA string `yaml:"clientCA"`
}

// ClientTLS secures outgoing connections.
type ClientTLS struct {
	// CA holds the authorities that producers are verified against, in place of the system's.
	CA string `yaml:"ca"`
	// Cert and Key are shown to producers that ask. The default is the SBI port's pair.
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
	// InsecureSkipVerify accepts any producer's certificate.
	InsecureSkipVerify bool `yaml:"insecureSkipVerify"`
}

// Enabled reports whether the port has TLS.
func (s ServerTLS) Enabled() bool { return s.Cert != "" }

func (s ServerTLS) scheme() string {
	if s.Enabled() {
		return "https"
	}
	return "http"
}

func (t *TLS) validate(r report) {
	c := &t.Client
	if c.Cert == "" && c.Key == "" {
		c.Cert, c.Key = t.SBI.Cert, t.SBI.Key
	}
	if root := r.config.APIRoot; t.SBI.Enabled() && root.Scheme == "http" {
		r.Warn("sbi", "the port has TLS, but apiRoot is %s; peers that are given it will fail unless it starts with https://", root)
	}
}

func (s *ServerTLS) validate(r report) {
	if s.ClientCA != "" && s.Cert == "" && s.Key == "" {
		r.Fail("clientCA", "mutual TLS needs a certificate of our own as well; add cert and key")
		return
	}
	checkTLS(r, s.Cert, s.Key, certs.Server(s.Cert, s.Key, s.ClientCA))
}

func (c *ClientTLS) validate(r report) {
	if c.InsecureSkipVerify {
		r.Warn("insecureSkipVerify", "anyone on the path can pose as a producer or as the NRF; set ca instead")
	}
	checkTLS(r, c.Cert, c.Key, certs.Client(c.Cert, c.Key, c.CA, c.InsecureSkipVerify))
}

func checkTLS(r report, cert, key string, source certs.Source[tls.Config]) {
	if (cert == "") != (key == "") {
		r.Fail("", "cert and key go together; give both")
		return
	}
	config, err := source.Load()
	switch {
	case err != nil:
		r.Fail("", "%v", err)
	case cert != "" && time.Now().After(config.Certificates[0].Leaf.NotAfter):
		r.Warn("cert", "it expired on %s; renew it", config.Certificates[0].Leaf.NotAfter.Format(time.DateOnly))
	}
}

// The values of oauth2.check.
const (
	CheckOff      = "off"
	CheckEmbedded = "embedded"
	CheckAll      = "all"
)

const shortestMACSecret = 32 // RFC 7518 3.2

var (
	signatureAlgorithms = []string{"ES256", "ES384", "ES512", "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "EdDSA"}
	macAlgorithms       = []string{"HS256", "HS384", "HS512"}
)

// OAuth2 says which access tokens are checked, and which are obtained.
type OAuth2 struct {
	// Check says whose requests need a token: those to embedded NFs, or all.
	Check string `yaml:"check"`
	// Keys are PEM files with the NRF's public key or certificate. They are
	// loaded again when they change.
	Keys []string `yaml:"keys"`
	// Secret is the key that is shared with an NRF that uses a MAC.
	Secret Secret `yaml:"secret"`
	// Algorithms are the JWS algorithms that are accepted. The default is ES256
	// and RS256 with keys, and HS256 with a secret.
	Algorithms []string `yaml:"algorithms"`
	// Issuers are the instance IDs of the NRFs whose tokens are accepted.
	Issuers []UUID `yaml:"issuers"`
	// OperationScopes demands the scopes that TS 29.577 gives its operations.
	OperationScopes bool `yaml:"operationScopes"`
	// Obtain gets tokens for the calls of this node and its embedded NFs.
	Obtain bool `yaml:"obtain"`
	// Delegate gets tokens for consumers that use delegated discovery.
	Delegate bool `yaml:"delegate"`
}

func (o *OAuth2) setDefaults() { o.Check, o.OperationScopes = CheckOff, true }

func (o *OAuth2) validate(r report) {
	r.choice("check", &o.Check, CheckOff, CheckEmbedded, CheckAll)
	const noNRF = "tokens come from the NRF; set nrf.apiRoot"
	if o.Obtain && !r.config.NRF.Enabled() {
		r.Fail("obtain", noNRF)
	}
	if o.Delegate && !r.config.NRF.Enabled() {
		r.Fail("delegate", noNRF)
	}
	if o.Delegate && r.config.TLS.SBI.ClientCA == "" {
		r.Warn("delegate", "whoever reaches the SBI port can ask for a token in any NF's name; set tls.sbi.clientCA, or have the NRF demand client credentials assertions")
	}
	switch given := len(o.Keys) > 0 || o.Secret != ""; {
	case o.Check == CheckOff && given && !r.Given("check"):
		r.Warn("check", "there are keys, but no token is checked; write embedded or all")
	case o.Check == CheckOff:
	case !given:
		r.Fail("keys", "a token's signature needs a key; add the NRF's public key or certificate, or a secret")
	default:
		o.validateKeys(r)
		o.validateAlgorithms(r)
		if len(o.Issuers) == 0 && !r.config.Departures().Has(compat.EmptyTokenClaims) {
			r.Fail("issuers", "a token's issuer is checked; add the NRF's instance ID, which is the iss of its tokens")
		}
	}
}

func (o *OAuth2) validateKeys(r report) {
	if _, err := certs.PublicKeys(o.Keys...).Load(); err != nil {
		r.Fail("keys", "%v", err)
	}
	if o.Secret != "" && len(o.Secret) < shortestMACSecret {
		r.Fail("secret", "it is short enough to guess; use %d characters or more", shortestMACSecret)
	}
}

func (o *OAuth2) validateAlgorithms(r report) {
	if len(o.Algorithms) == 0 {
		if len(o.Keys) > 0 {
			o.Algorithms = []string{"ES256", "RS256"}
			if r.config.Departures().Has(compat.EmptyTokenClaims) {
				o.Algorithms = append(o.Algorithms, "RS512")
			}
		}
		if o.Secret != "" {
			o.Algorithms = append(o.Algorithms, "HS256")
		}
	}
	known := slices.Concat(signatureAlgorithms, macAlgorithms)
	for i, name := range o.Algorithms {
		key := fmt.Sprintf("algorithms[%d]", i)
		switch n := slices.IndexFunc(known, func(k string) bool { return strings.EqualFold(k, name) }); {
		case n < 0:
			r.Fail(key, "%q is not an algorithm that is supported; write one of %s", name, strings.Join(known, ", "))
		case n < len(signatureAlgorithms) && len(o.Keys) == 0:
			r.Fail(key, "%s needs a public key; add keys", known[n])
		case n >= len(signatureAlgorithms) && o.Secret == "":
			r.Fail(key, "%s needs a shared key; add secret", known[n])
		default:
			o.Algorithms[i] = known[n]
		}
	}
}
