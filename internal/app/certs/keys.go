package certs

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
)

const leastRSABits = 2048 // RFC 7518 3.3

// PublicKeys is the keys that check signatures: each file holds public keys, or
// one certificate with its chain.
func PublicKeys(paths ...string) Source[[]crypto.PublicKey] {
	return Source[[]crypto.PublicKey]{paths, func(contents [][]byte) (*[]crypto.PublicKey, error) {
		var all []crypto.PublicKey
		for i, content := range contents {
			keys, err := parseKeys(content)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", paths[i], err)
			}
			all = append(all, keys...)
		}
		return &all, nil
	}}
}

func parseKeys(content []byte) (keys []crypto.PublicKey, err error) {
	for block, rest := pem.Decode(content); block != nil; block, rest = pem.Decode(rest) {
		key, err := parseKey(block)
		if err != nil {
			return nil, err
		}
		switch key := key.(type) {
		case *ecdsa.PublicKey, ed25519.PublicKey:
		case *rsa.PublicKey:
			if key.N.BitLen() < leastRSABits {
				return nil, fmt.Errorf("an RSA key needs at least %d bits", leastRSABits)
			}
		default:
			return nil, errors.New("a key must be RSA, ECDSA or Ed25519")
		}
		keys = append(keys, key)
		// The rest of a chain are authorities, whose keys must not sign tokens.
		if block.Type == "CERTIFICATE" {
			break
		}
	}
	if keys == nil {
		return nil, errors.New("it holds no public key or certificate in PEM")
	}
	return keys, nil
}

func parseKey(block *pem.Block) (crypto.PublicKey, error) {
	switch block.Type {
	case "PUBLIC KEY":
		return x509.ParsePKIXPublicKey(block.Bytes)
	case "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	case "CERTIFICATE":
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return cert.PublicKey, nil
	}
	return nil, fmt.Errorf("it holds a %.40q; give the public key, as from `openssl pkey -pubout`", block.Type)
}
