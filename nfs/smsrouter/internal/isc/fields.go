package isc

import (
	"iter"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	maxURI       = 256
	maxAddresses = 8
	// maxDigits is the length of the longest E.164 number, and of an IMSI.
	maxDigits = 15
)

// elements yields the parts of a field between separators that stand outside quotes
// and angle brackets, with no white space around them.
func elements(value string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		var quoted, bracketed bool
		start := 0
		for i := 0; i < len(value); i++ {
			switch c := value[i]; {
			case quoted && c == '\\':
				i++
			case c == '"' && !bracketed:
				quoted = !quoted
			case quoted:
			case c == separator && !bracketed:
				if !yield(strings.TrimSpace(value[start:i])) {
					return
				}
				start = i + 1
			case c == '<' || c == '>':
				bracketed = c == '<'
			}
		}
		yield(strings.TrimSpace(value[start:]))
	}
}

// Addresses returns the sip, sips and tel URIs of a field such as P-Asserted-Identity,
// without their headers. Each is safe to write between angle brackets or in a request line.
func Addresses(value string) (uris []string) {
	for element := range elements(value, ',') {
		// The first part is the address, and the rest are the field's parameters.
		for address := range elements(element, ';') {
			if inner, ok := strings.CutSuffix(address, ">"); ok {
				address = inner[strings.LastIndexByte(inner, '<')+1:]
			}
			if uri, ok := cleanURI(address); ok && len(uris) < maxAddresses {
				uris = append(uris, uri)
			}
			break
		}
	}
	return uris
}

func cleanURI(text string) (uri string, ok bool) {
	text, _, _ = strings.Cut(strings.TrimSpace(text), "?")
	scheme, rest, _ := strings.Cut(text, ":")
	scheme = strings.ToLower(scheme)
	unsafe := func(c rune) bool { return c <= ' ' || c > '~' || c == '<' || c == '>' || c == '"' }
	if scheme != "sip" && scheme != "sips" && scheme != "tel" || rest == "" || len(text) > maxURI || strings.ContainsFunc(text, unsafe) {
		return "", false
	}
	return scheme + ":" + rest, true
}

// Parameter returns a parameter of a field's first value.
func Parameter(value, name string) (parameter string, found bool) {
	for first := range elements(value, ',') {
		for element := range elements(first, ';') {
			if key, parameter, _ := strings.Cut(element, "="); strings.EqualFold(strings.TrimSpace(key), name) {
				return strings.TrimSpace(parameter), true
			}
		}
		break
	}
	return "", false
}

// Tag returns the tag of a From or To, or "" unless it is a token of a sensible length.
func Tag(value string) string {
	const tokenCharacters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-.!%*_+`'~"
	if tag, _ := Parameter(value, "tag"); len(tag) <= maxURI && strings.Trim(tag, tokenCharacters) == "" {
		return tag
	}
	return ""
}

// Seconds reads the value of an Expires field or parameter.
func Seconds(value string) (d time.Duration, ok bool) {
	seconds, err := strconv.ParseUint(value, 10, 32)
	return time.Duration(seconds) * time.Second, err == nil
}

// User is what a list of public identities says of one subscriber. Each part may be empty.
type User struct {
	// URI is the identity to send to. It is a SIP URI if there is one, since some S-CSCFs route no other.
	URI string
	// Number is the digits of the MSISDN.
	Number string
	// IMSI comes from a temporary identity (TS 23.003 13.4B).
	IMSI string
}

// UserOf reads the result of Addresses. PLMN is our MCC and MNC, by which an IMSI is told from a number.
func UserOf(uris []string, plmn string) (u User) {
	var uriRank, numberRank int
	for _, uri := range uris {
		scheme, rest, _ := strings.Cut(uri, ":")
		user, _, hasUser := strings.Cut(rest, "@")
		user, _, _ = strings.Cut(user, ";")
		digits, international := Digits(user)
		// A SIP URI is the better address, and a tel URI the better number.
		asURI, asNumber := 3, 1
		switch {
		case scheme == "tel":
			asURI, asNumber = 2, 2
		case !hasUser:
			digits = ""
		case !international && isIMSI(digits, plmn):
			u.IMSI, digits, asURI = digits, "", 1
		}
		if asURI > uriRank {
			u.URI, uriRank = uri, asURI
		}
		if digits != "" && asNumber > numberRank {
			u.Number, numberRank = digits, asNumber
		}
	}
	return u
}

// isIMSI reports whether digits are an IMSI of our network.
func isIMSI(digits, plmn string) bool {
	return len(digits) >= maxDigits-1 && plmn != "" && strings.HasPrefix(digits, plmn)
}

// Digits reads a telephone number (RFC 3966), and returns "" for any other text.
func Digits(text string) (digits string, international bool) {
	text, _ = url.PathUnescape(text)
	text, international = strings.CutPrefix(text, "+")
	digits = strings.Map(func(c rune) rune {
		if strings.ContainsRune("-.()", c) {
			return -1
		}
		return c
	}, text)
	if len(digits) > maxDigits || strings.Trim(digits, "0123456789") != "" {
		return "", false
	}
	return digits, international
}

// lowestLevel is the last of the five levels of the namespaces ets and wps (RFC 4412).
const lowestLevel = 4

// PriorityLevel reads a Resource-Priority. Level 0 is the highest. The level of wps is
// the user's, and so counts before that of ets.
func PriorityLevel(value string) (level int, mps bool) {
	for element := range elements(value, ',') {
		namespace, digit, _ := strings.Cut(strings.ToLower(element), ".")
		switch {
		case len(digit) != 1 || digit[0] < '0' || digit[0] > '0'+lowestLevel:
		case namespace == "wps":
			return int(digit[0] - '0'), true
		case namespace == "ets":
			level, mps = lowestLevel, true
		}
	}
	return level, mps
}

// ResourcePriority returns the value for an MPS request of a level.
func ResourcePriority(level int) string { return "ets.0, wps." + strconv.Itoa(min(level, lowestLevel)) }
