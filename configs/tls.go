package configs

import (
	"crypto/tls"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/app/certs"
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
		r.warn("sbi", "the port has TLS, but apiRoot is %s; peers that are given it will fail unless it starts with https://", root)
	}
}

func (s *ServerTLS) validate(r report) {
	if s.ClientCA != "" && s.Cert == "" && s.Key == "" {
		r.fail("clientCA", "mutual TLS needs a certificate of our own as well; add cert and key")
		return
	}
	checkTLS(r, s.Cert, s.Key, certs.Server(s.Cert, s.Key, s.ClientCA))
}

func (c *ClientTLS) validate(r report) {
	if c.InsecureSkipVerify {
		r.warn("insecureSkipVerify", "anyone on the path can pose as a producer or as the NRF; set ca instead")
	}
	checkTLS(r, c.Cert, c.Key, certs.Client(c.Cert, c.Key, c.CA, c.InsecureSkipVerify))
}

func checkTLS(r report, cert, key string, source certs.Source[tls.Config]) {
	if (cert == "") != (key == "") {
		r.fail("", "cert and key go together; give both")
		return
	}
	config, err := source.Load()
	switch {
	case err != nil:
		r.fail("", "%v", err)
	case cert != "" && time.Now().After(config.Certificates[0].Leaf.NotAfter):
		r.warn("cert", "it expired on %s; renew it", config.Certificates[0].Leaf.NotAfter.Format(time.DateOnly))
	}
}
