package nef

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Application is one user of the 3gpp-nidd API.
type Application struct {
	// ID is its scsAsId in paths, and its afId in an SM context.
	ID string
	// Token is its credential: a bearer token, or the password of Basic
	// authentication under its ID.
	Token string
	// Devices lists the identities that it may use, in their SBI form:
	// "msisdn-…", "extid-…" or "extgroupid-…". One "*" stands for any text.
	Devices []string
	// HighestPriority is the most urgent priority that it may ask for.
	HighestPriority sbi.Priority
	// SMSNumber is the digits to which devices send it an SMS, and SMSDestination
	// the URL that takes those (TS 23.540 5.2.4). Both may be empty.
	SMSNumber, SMSDestination string
}

// anyone stands for every scsAsId while no application is configured.
func anyone(id string) *Application { return &Application{ID: id, Devices: []string{"*"}} }

func (a *Application) mayUse(identity string) bool {
	return identity != "" && slices.ContainsFunc(a.Devices, func(pattern string) bool {
		prefix, suffix, wild := strings.Cut(pattern, "*")
		if !wild {
			return pattern == identity
		}
		rest, ok := strings.CutPrefix(identity, prefix)
		return ok && strings.HasSuffix(rest, suffix)
	})
}

// presents reports whether an Authorization header holds a's credential.
func (a *Application) presents(authorization string) bool {
	scheme, token, _ := strings.Cut(authorization, " ")
	token = strings.TrimSpace(token)
	switch strings.ToLower(scheme) {
	case "bearer":
	case "basic":
		pair, err := base64.StdEncoding.DecodeString(token)
		var named bool
		if token, named = strings.CutPrefix(string(pair), a.ID+":"); err != nil || !named {
			return false
		}
	default:
		return false
	}
	// Digests have one length, so the comparison tells nothing about the token's.
	got, want := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(a.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1
}
