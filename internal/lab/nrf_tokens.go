package lab

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func newSigningKey() *ecdsa.PrivateKey {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader) // the system's randomness does not fail
	return key
}

// PublicKey returns the key that verifies the NRF's tokens.
func (n *NRF) PublicKey() crypto.PublicKey { return n.key.Public() }

// Sign returns an ES256 token with any claims, so that tests can make bad ones.
func (n *NRF) Sign(claims any) string {
	encode := base64.RawURLEncoding.EncodeToString
	payload, _ := json.Marshal(claims)
	signed := encode([]byte(`{"alg":"ES256","typ":"JWT"}`)) + "." + encode(payload)
	digest := sha256.Sum256([]byte(signed))
	r, s, _ := ecdsa.Sign(rand.Reader, n.key, digest[:])
	return signed + "." + encode(append(r.FillBytes(make([]byte, 32)), s.FillBytes(make([]byte, 32))...))
}

// tokenAnswer may not be cached (RFC 6749 5.1).
func tokenAnswer(status int, v any) *sbi.Message {
	resp := answerJSON(status, v)
	resp.Header.Add("cache-control", "no-store")
	resp.Header.Add("pragma", "no-cache")
	return resp
}

func tokenError(name string) *sbi.Message {
	return tokenAnswer(http.StatusBadRequest, struct {
		Error string `json:"error"`
	}{name})
}

// token grants any scope to an NF that is registered.
func (n *NRF) token(_ context.Context, req *sbi.Message, _ []string) *sbi.Message {
	form, err := url.ParseQuery(string(req.Body))
	var audience any = form.Get("targetNfType")
	if id := form.Get("targetNfInstanceId"); id != "" {
		audience = []string{id}
	}
	switch {
	case err != nil || form.Get("scope") == "" || audience == "":
		return tokenError("invalid_request")
	case form.Get("grant_type") != "client_credentials":
		return tokenError("unsupported_grant_type")
	case n.profile(form.Get("nfInstanceId")) == nil:
		return tokenError("invalid_client")
	}
	token := n.Sign(struct {
		Issuer   string `json:"iss"`
		Subject  string `json:"sub"`
		Audience any    `json:"aud"`
		Scope    string `json:"scope"`
		Expiry   int64  `json:"exp"`
		Set      string `json:"producerNfSetId,omitempty"`
	}{NRFID, form.Get("nfInstanceId"), audience, form.Get("scope"), n.lab.clock.Now().Add(n.options.Token).Unix(), form.Get("targetNfSetId")})
	return tokenAnswer(http.StatusOK, struct {
		Token     string `json:"access_token"`
		Type      string `json:"token_type"`
		ExpiresIn int    `json:"expires_in"`
	}{token, "Bearer", int(n.options.Token / time.Second)})
}
