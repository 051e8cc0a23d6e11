package northbound

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Digest stands for a token or a password. Digests have one length, so neither
// comparing them nor using one as a map's key tells anything about the secret.
type Digest [sha256.Size]byte

// DigestOf returns the digest of a secret.
func DigestOf(secret string) Digest { return sha256.Sum256([]byte(secret)) }

// Equal compares in constant time.
func (d Digest) Equal(other Digest) bool { return subtle.ConstantTimeCompare(d[:], other[:]) == 1 }

// Credentials are what a request presents: a bearer token, or the token as the
// password of Basic authentication under the application's ID.
type Credentials struct {
	// Token is zero, which no secret has, where the request presents none.
	Token Digest
	user  string
	basic bool
}

// CredentialsOf reads a request's Authorization header.
func CredentialsOf(req *sbi.Message) Credentials {
	scheme, token, _ := strings.Cut(req.Header.Get(sbi.HeaderAuthorization), " ")
	token = strings.TrimSpace(token)
	switch {
	case strings.EqualFold(scheme, "bearer"):
		return Credentials{Token: DigestOf(token)}
	case strings.EqualFold(scheme, "basic"):
		pair, err := base64.StdEncoding.DecodeString(token)
		if user, password, ok := strings.Cut(string(pair), ":"); err == nil && ok {
			return Credentials{Token: DigestOf(password), user: user, basic: true}
		}
	}
	return Credentials{}
}

// Match reports whether c are the credentials of an application.
func (c Credentials) Match(id string, token Digest) bool {
	return c.Token.Equal(token) && (!c.basic || c.user == id)
}

// Unauthorized is the answer to a request without valid credentials. whose
// says which token is wanted.
func Unauthorized(realm, whose string) *sbi.Message {
	resp := sbi.Problemf(http.StatusUnauthorized, "", `send the token of %s, as "Authorization: Bearer TOKEN"`, whose).Response()
	resp.Header.Add("www-authenticate", `Bearer realm="`+realm+`"`)
	return resp
}

// IsLoopback takes a host, with or without a port. A port without credentials
// must check the Host header with it, because a page in a browser can reach a
// loopback port under a name of its own.
func IsLoopback(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	addr, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil && addr.IsLoopback() || strings.EqualFold(host, "localhost")
}
