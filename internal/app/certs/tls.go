package certs

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
)

// The suites of TLS 1.2 that RFC 9113 9.2.2 allows. TLS 1.3 has no others.
var cipherSuites = []uint16{
	tls.TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256, tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256,
	tls.TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384, tls.TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384,
	tls.TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256, tls.TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256,
}

// Server is the TLS of a listener that offers the given protocols by ALPN.
// With a clientCA, every client must show a certificate that it has signed.
func Server(cert, key, clientCA string, protocols ...string) Source[tls.Config] {
	return endpoint(cert, key, clientCA, func(config *tls.Config, authorities *x509.CertPool) {
		// A resumed session would outlive the removal of the authority that admitted it.
		config.NextProtos, config.SessionTicketsDisabled = protocols, true
		if config.ClientCAs = authorities; authorities != nil {
			config.ClientAuth = tls.RequireAndVerifyClientCert
		}
	})
}

// Client is the TLS of outgoing connections. Each file is optional; without a
// ca, servers are verified against the system's roots.
func Client(cert, key, ca string, skipVerify bool) Source[tls.Config] {
	return endpoint(cert, key, ca, func(config *tls.Config, authorities *x509.CertPool) {
		config.RootCAs, config.InsecureSkipVerify = authorities, skipVerify
	})
}

func endpoint(cert, key, ca string, finish func(*tls.Config, *x509.CertPool)) Source[tls.Config] {
	return Source[tls.Config]{[]string{cert, key, ca}, func(contents [][]byte) (*tls.Config, error) {
		config := &tls.Config{MinVersion: tls.VersionTLS12, CipherSuites: cipherSuites}
		if cert != "" {
			pair, err := tls.X509KeyPair(contents[0], contents[1])
			if err != nil {
				return nil, fmt.Errorf("%s and %s are not a certificate and its unencrypted key in PEM: %w", cert, key, err)
			}
			config.Certificates = []tls.Certificate{pair}
		}
		var authorities *x509.CertPool
		if ca != "" {
			if authorities = x509.NewCertPool(); !authorities.AppendCertsFromPEM(contents[2]) {
				return nil, fmt.Errorf("%s holds no certificate in PEM", ca)
			}
		}
		finish(config, authorities)
		return config, nil
	}}
}

// Listener secures each connection with what is current at its handshake.
func Listener(plain net.Listener, server *Watched[tls.Config]) net.Listener {
	return tls.NewListener(plain, &tls.Config{
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return server.Current(), nil },
	})
}
