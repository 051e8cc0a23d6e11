package configs

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

// PhoneNumber is 1 to 15 digits, after a "+" if it was written with one.
type PhoneNumber string

// Digits returns the number without its "+".
func (n PhoneNumber) Digits() string { return strings.TrimPrefix(string(n), "+") }

// UnmarshalText reads a number as people write it: "+1 (555) 010-0001",
// "msisdn-15550100001" or "tel:+15550100001".
func (n *PhoneNumber) UnmarshalText(text []byte) error {
	value := strings.ToLower(string(text))
	value = strings.TrimPrefix(strings.TrimPrefix(value, "msisdn-"), "tel:")
	if strings.HasPrefix(value, "+") {
		value = strings.Replace(value, "(0)", "", 1) // as in +44 (0)20 7946 0000
	}
	number, err := plainDigits(value)
	if err != nil {
		return err
	}
	if digits := strings.TrimPrefix(number, "+"); len(text) > 0 && (!isDigits(digits) || len(digits) > 15) {
		return fmt.Errorf("%.40q is no phone number; write up to 15 digits with the country code, such as +15550100001", text)
	}
	*n = PhoneNumber(number)
	return nil
}

// SUPI is a permanent subscriber identity, with its prefix.
type SUPI string

// UnmarshalText reads a SUPI, or the digits of an IMSI.
func (s *SUPI) UnmarshalText(text []byte) error {
	value := string(text)
	kind, rest, _ := strings.Cut(value, "-")
	switch kind = strings.ToLower(kind); {
	case value == "":
		*s = ""
		return nil
	case (kind == "nai" || kind == "gci" || kind == "gli") && rest != "" && len(rest) <= 253 && !strings.ContainsFunc(rest, unicode.IsSpace):
		*s = SUPI(kind + "-" + rest)
		return nil
	case kind == "imsi":
		value = rest
	}
	digits, err := plainDigits(value)
	switch {
	case err != nil:
		return err
	case !isDigits(digits) || len(digits) < 5 || len(digits) > 15:
		return fmt.Errorf("%.40q is no SUPI; write one such as imsi-001010000000001, or the IMSI's digits", text)
	case kind != "imsi" && len(digits) < 15 && digits[0] != '0' && (len(digits) < 14 || digits[0] == '1'):
		// No country code starts with 1, and a spreadsheet turns 00101... into 101...
		return fmt.Errorf("%q is short for an IMSI, and may have lost its leading zeros; write it whole, after imsi-", text)
	}
	*s = SUPI("imsi-" + digits)
	return nil
}

var (
	scientific   = regexp.MustCompile(`^\+?\d([.,]\d+)?[eE]\+?\d+$`)
	zeroFraction = regexp.MustCompile(`^([^.]+)[.,]00?$`)
)

// plainDigits removes what groups the digits of a number, and the ".0" of one
// that has been through a floating-point column.
func plainDigits(value string) (string, error) {
	if isDigits(strings.TrimPrefix(value, "+")) {
		return value, nil
	}
	value = width.Narrow.String(value)
	if scientific.MatchString(value) {
		return "", fmt.Errorf("%q has been rounded by a spreadsheet; format the column as text, and enter it again", value)
	}
	return strings.Map(func(c rune) rune {
		if unicode.IsSpace(c) || unicode.Is(unicode.Pd, c) || strings.ContainsRune("().,/'’", c) {
			return -1
		}
		return c
	}, zeroFraction.ReplaceAllString(value, "$1")), nil
}
