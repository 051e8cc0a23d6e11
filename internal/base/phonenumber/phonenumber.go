// Package phonenumber reads a phone number that a person has typed.
package phonenumber

import (
	"strings"
	"unicode"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// Parse takes a number of up to 20 digits as people write it, as it is copied from a
// contact card, or as a GPSI, which is international. It reports false for anything else.
func Parse(typed string) (number sms.Address, ok bool) {
	plain := strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Pd, unicode.Cf) || strings.ContainsRune("().", r) {
			return -1
		}
		return r
	}, typed)
	if digits, isGPSI := strings.CutPrefix(plain, "msisdn"); isGPSI {
		plain = "+" + strings.TrimPrefix(digits, "+")
	}
	number, err := sms.ParseAddress(plain)
	if err != nil || number.Type == sms.NumberAlphanumeric {
		return sms.Address{}, false
	}
	return number, true
}
