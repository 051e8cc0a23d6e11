package compat

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"net"
	"slices"
)

var (
	oidSubjectAltName  = asn1.ObjectIdentifier{2, 5, 29, 17}
	oidNameConstraints = asn1.ObjectIdentifier{2, 5, 29, 30}
)

// AcceptCommonName applies CommonNameAsSAN to the settings of one outgoing
// connection, whose ServerName is already set. The chain is verified as ever.
func AcceptCommonName(config *tls.Config) {
	if config.InsecureSkipVerify {
		return
	}
	// crypto/tls has no hook for the name alone, so VerifyConnection does all of
	// its work. The state's own ServerName is empty for an IP address.
	host, roots := config.ServerName, config.RootCAs
	config.InsecureSkipVerify = true
	config.VerifyConnection = func(state tls.ConnectionState) error {
		if err := verify(state.PeerCertificates, host, roots); err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
		}
		return nil
	}
}

// verify takes a chain that is not empty, which crypto/tls ensures on a client.
func verify(sent []*x509.Certificate, host string, roots *x509.CertPool) error {
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool()}
	for _, intermediate := range sent[1:] {
		options.Intermediates.AddCert(intermediate)
	}
	leaf := sent[0]
	chains, err := leaf.Verify(options)
	if err != nil {
		return err
	}
	// Name constraints are checked against the subjectAltName only, so a Common
	// Name would let a constrained authority vouch for any host.
	if has(leaf, oidSubjectAltName) || !slices.ContainsFunc(chains, unconstrained) {
		return leaf.VerifyHostname(host)
	}
	named := &x509.Certificate{DNSNames: []string{leaf.Subject.CommonName}}
	if ip := net.ParseIP(leaf.Subject.CommonName); ip != nil {
		named = &x509.Certificate{IPAddresses: []net.IP{ip}}
	}
	return named.VerifyHostname(host)
}

func unconstrained(chain []*x509.Certificate) bool {
	return !slices.ContainsFunc(chain, func(c *x509.Certificate) bool { return has(c, oidNameConstraints) })
}

func has(c *x509.Certificate, extension asn1.ObjectIdentifier) bool {
	return slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(extension) })
}
