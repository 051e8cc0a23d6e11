package nef

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"strings"
)

// Every ID says which record holds its resource, so that none needs an index,
// and none shows a subscriber's identity:
//
//	record          application "~" digest
//	SM context      application "~" digest nonce
//	configuration                   digest nonce
//	delivery                        digest nonce
//
// The digest is that of a GPSI or group ID. The nonce keeps the URI of a
// resource that is gone from naming its successor.
const (
	digestLength = 20
	nonceLength  = 10
)

var lowerBase32 = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// recordID names the record of a device or a group under one application.
type recordID struct{ application, digest string }

func recordOf(application, identity string) recordID {
	sum := sha256.Sum256([]byte(identity))
	return recordID{application, lowerBase32.EncodeToString(sum[:15])[:digestLength]}
}

func (r recordID) String() string { return r.application + "~" + r.digest }

func parseRecordID(id string) recordID {
	application, digest, _ := strings.Cut(id, "~")
	return recordID{application, digest}
}

// newResourceID returns an ID for a configuration or a delivery in the record.
func (r recordID) newResourceID() string { return r.digest + newNonce() }

// recordOfResource returns the record that holds a configuration or a delivery.
func recordOfResource(application, id string) (recordID, bool) {
	if len(id) != digestLength+nonceLength {
		return recordID{}, false
	}
	return recordID{application, id[:digestLength]}, true
}

// splitContextID returns the record that holds an SM context, and its nonce.
func splitContextID(id string) (record recordID, nonce string, ok bool) {
	parts := parseRecordID(id)
	if record, ok = recordOfResource(parts.application, parts.digest); !ok || !validApplicationID(parts.application) {
		return recordID{}, "", false
	}
	return record, parts.digest[digestLength:], true
}

func newNonce() string { return strings.ToLower(rand.Text()[:nonceLength]) }

// validApplicationID reports whether id can be an scsAsId: 1 to 64 letters,
// digits, dots, hyphens and underscores, the first a letter or a digit.
func validApplicationID(id string) bool {
	for i, c := range []byte(id) {
		letter := c|0x20 >= 'a' && c|0x20 <= 'z'
		if !letter && (c < '0' || c > '9') && (i == 0 || c != '.' && c != '-' && c != '_') {
			return false
		}
	}
	return id != "" && len(id) <= 64
}
