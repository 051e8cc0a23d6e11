package nrf

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// longestToken bounds what is parsed and cached.
const longestToken = 8 << 10

// claims is an AccessTokenClaims (TS 29.510 6.3.5.2.4).
type claims struct {
	Issuer     string        `json:"iss" check:"required"`
	Subject    string        `json:"sub" check:"required"`
	Audience   audience      `json:"aud" check:"required"`
	Scope      string        `json:"scope" check:"required"`
	Expiry     float64       `json:"exp" check:"required,min=0,max=100000000000"`
	NotBefore  float64       `json:"nbf" check:"min=0,max=100000000000"`
	Set        string        `json:"producerNfSetId"`
	ServiceSet string        `json:"producerNfServiceSetId"`
	PLMN       *model.PlmnID `json:"producerPlmnId"`
	// anyAudience is set where an empty aud is accepted. The scope still names the API.
	anyAudience bool
}

// audience is an NF type or a list of NF instance IDs. JWT libraries write
// either as the other, so both forms may hold both.
type audience []string

func (a *audience) UnmarshalJSON(text []byte) error {
	if text[0] == '"' {
		*a = make(audience, 1)
		return json.Unmarshal(text, &(*a)[0])
	}
	return json.Unmarshal(text, (*[]string)(a))
}

// readPayload decodes the claims of a JWT, and does not look at its signature.
func readPayload(token string, into any) *sbi.Problem {
	segments := strings.Split(token, ".")
	if len(segments) == 3 && len(token) <= longestToken {
		if text, err := base64.RawURLEncoding.DecodeString(segments[1]); err == nil {
			return model.Decode(text, into)
		}
	}
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidMsgFormat, "it is not a JWT")
}

// expiryOf returns the earlier of limit and the expiry that a JWT states.
func expiryOf(token string, limit time.Time) time.Time {
	var stated struct {
		Expiry float64 `json:"exp" check:"required,min=0,max=100000000000"`
	}
	if readPayload(token, &stated) == nil && unixTime(stated.Expiry).Before(limit) {
		return unixTime(stated.Expiry)
	}
	return limit
}

func unixTime(seconds float64) time.Time { return time.UnixMilli(int64(seconds * 1000)) }

// bearer returns the token of an Authorization value, and whether its scheme is Bearer.
func bearer(authorization string) (string, bool) {
	scheme, token, _ := strings.Cut(authorization, " ")
	return strings.Trim(token, " "), strings.EqualFold(scheme, "Bearer")
}

// audienceMismatch says why the token is not for a producer, or returns "" (TS 33.501 13.4.1.1.2).
func (c *claims) audienceMismatch(nfType string, id sbi.ProducerID) string {
	switch {
	case !c.anyAudience && !slices.ContainsFunc(c.Audience, func(name string) bool {
		return name != "" && (name == nfType || strings.EqualFold(name, id.Instance))
	}):
		return "its audience is another NF"
	case c.Set != "" && !strings.EqualFold(c.Set, id.Set):
		return "it is for another NF set"
	case c.ServiceSet == "" || strings.EqualFold(c.ServiceSet, id.ServiceSet):
	// A configured instance lists no service sets, but the ID of one names its instance.
	case id.ServiceSet != "" || id.Instance == "" || !strings.Contains(strings.ToLower(c.ServiceSet), ".nfi"+id.Instance+"."):
		return "it is for another NF service set"
	}
	return ""
}

// grants reports whether a list of scopes has one. TS 29.577 spells its APIs'
// names with a hyphen in one place and an underscore in another.
func grants(scopes, wanted string) bool {
	for scope := range strings.SplitSeq(scopes, " ") {
		if scope == wanted {
			return true
		}
		if family, rest, ok := strings.Cut(scope, "_"); ok && (family == "nrouter" || family == "nipsmgw") &&
			len(scope) == len(wanted) && wanted[:len(family)] == family && wanted[len(family)] == '-' && wanted[len(family)+1:] == rest {
			return true
		}
	}
	return false
}

// nfTypeOf returns the type of the NF that a request goes to.
func nfTypeOf(a *routing.Access, service string) string {
	if a.Producer.NFType != "" {
		return a.Producer.NFType
	}
	if strings.HasPrefix(service, nefAPIs) {
		return sbi.NFTypeNEF
	}
	return sbi.NFTypeOf(service)
}
