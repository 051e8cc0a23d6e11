package nef

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base32"
	"strings"
	"unicode"
	"unicode/utf8"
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

// encodedMark starts the base32 form of an scsAsId that has other characters than
// those of plainID. No plain one starts with it.
const encodedMark = "_"

func (r recordID) String() string {
	if plainID(r.application) {
		return r.application + "~" + r.digest
	}
	return encodedMark + lowerBase32.EncodeToString([]byte(r.application)) + "~" + r.digest
}

func parseRecordID(id string) recordID {
	application, digest, _ := strings.Cut(id, "~")
	if encoded, ok := strings.CutPrefix(application, encodedMark); ok {
		decoded, _ := lowerBase32.DecodeString(encoded) // a malformed ID names no record
		application = string(decoded)
	}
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

// validApplicationID reports whether id can be an scsAsId, which is any string
// (TS 29.122 5.6.3.2.2). Its length is bounded, since the IDs of records hold it.
func validApplicationID(id string) bool {
	return id != "" && len(id) <= 255 && utf8.ValidString(id) && !strings.ContainsFunc(id, unicode.IsControl)
}

// plainID reports whether id has 1 to 64 letters, digits, dots, hyphens and
// underscores, the first a letter or a digit.
func plainID(id string) bool {
	for i, c := range []byte(id) {
		letter := c|0x20 >= 'a' && c|0x20 <= 'z'
		if !letter && (c < '0' || c > '9') && (i == 0 || c != '.' && c != '-' && c != '_') {
			return false
		}
	}
	return id != "" && len(id) <= 64
}
