package model

import (
	"errors"
	"net/netip"
	"regexp"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// The simple types of TS 29.571 that have a rule. Those without one, such as
// Dnn, NfSetId, RatType and TimeZone, are plain strings.
type (
	// Supi is a permanent subscriber identity, such as "imsi-001010000000001".
	Supi string
	// Gpsi is a public identity, such as "msisdn-15550100" or "extid-meter@example.net".
	Gpsi string
	// Pei is an equipment identity.
	Pei string
	// NfInstanceID is a UUID, in either case.
	NfInstanceID string
	// URI is an absolute http or https URI.
	URI string
	// Fqdn is a domain name of two labels or more.
	Fqdn string
	// Ipv4Addr is in dotted decimal notation.
	Ipv4Addr string
	// Ipv6Addr is in the notation of RFC 5952.
	Ipv6Addr string
	// AccessType is Access3GPP or AccessNon3GPP.
	AccessType string
	// DateTime is a date-time of RFC 3339. Give an optional one the json option omitzero.
	DateTime = time.Time
)

// The access types.
const (
	Access3GPP    AccessType = "3GPP_ACCESS"
	AccessNon3GPP AccessType = "NON_3GPP_ACCESS"
)

// longestIdentity leaves room for a prefix and the 253 octets of an NAI (RFC 7542).
const longestIdentity = 512

// Validate checks the pattern of TS 29.571, which any one line matches, and that s can stand in a path.
func (s Supi) Validate() error { return checkSubscriber(string(s)) }

// Validate checks the pattern of TS 29.571, which any one line matches, and that g can stand in a path.
func (g Gpsi) Validate() error { return checkSubscriber(string(g)) }

// Validate checks the pattern of TS 29.571, which any one line matches.
func (p Pei) Validate() error { return checkIdentity(string(p)) }

func checkIdentity(id string) error {
	return unless(id != "" && len(id) <= longestIdentity && !strings.ContainsAny(id, "\r\n"), "must be one line of 1 to 512 octets")
}

// checkSubscriber also refuses a dot segment (RFC 3986 5.2.4). A SUPI or GPSI goes into the
// paths of further calls, and escaping does not keep a peer from resolving one there.
func checkSubscriber(id string) error {
	for segment := range strings.SplitSeq(id, "/") {
		if segment == "." || segment == ".." {
			return errors.New(`must have no path segment "." or ".."`)
		}
	}
	return checkIdentity(id)
}

// Validate checks that id is a UUID.
func (id NfInstanceID) Validate() error {
	s := string(id)
	return unless(len(s) == 36 && s[8] == '-' && s[13] == '-' && s[18] == '-' && s[23] == '-' &&
		isHex(s[:8]) && isHex(s[9:13]) && isHex(s[14:18]) && isHex(s[19:23]) && isHex(s[24:]), "must be a UUID")
}

// Validate checks that a request could be sent to u.
func (u URI) Validate() error {
	_, _, err := sbi.SplitURI(string(u))
	return unless(err == nil, "must be an absolute http or https URI")
}

var fqdnPattern = regexp.MustCompile(`^([[:alnum:]]([-[:alnum:]]{0,61}[[:alnum:]])?\.)+[[:alpha:]]{2,63}\.?$`)

// Validate checks the length and the labels.
func (f Fqdn) Validate() error {
	return unless(len(f) <= 253 && fqdnPattern.MatchString(string(f)), "must be a fully qualified domain name")
}

// Validate checks the notation.
func (a Ipv4Addr) Validate() error {
	addr, _ := netip.ParseAddr(string(a))
	return unless(addr.Is4(), "must be an IPv4 address")
}

// Validate checks the notation.
func (a Ipv6Addr) Validate() error {
	addr, _ := netip.ParseAddr(string(a))
	return unless(addr.Is6() && !strings.ContainsAny(string(a), "%.ABCDEF"), "must be an IPv6 address in lower case")
}

// Validate checks the enumeration, which is closed.
func (a AccessType) Validate() error {
	return unless(a == Access3GPP || a == AccessNon3GPP, "must be 3GPP_ACCESS or NON_3GPP_ACCESS")
}

func unless(valid bool, reason string) error {
	if valid {
		return nil
	}
	return errors.New(reason)
}

func isHex(s string) bool {
	for i := range len(s) {
		if hexDigit(s[i]) < 0 {
			return false
		}
	}
	return true
}
