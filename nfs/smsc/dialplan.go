package smsc

import (
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// DialPlan says how numbers are dialled. Each part is digits, and may be empty.
type DialPlan struct {
	// CountryCode is that of numbers in national form.
	CountryCode string
	// NationalPrefix is dialled before a national number, and InternationalPrefix in place of "+".
	NationalPrefix, InternationalPrefix string
}

// maxDigits is the length of the longest E.164 number.
const maxDigits = 15

// candidates returns the numbers that an address may stand for, the likeliest
// first. The type of number is only a hint, since phones and SMPP clients set it
// carelessly, and private networks have short numbers.
func (p DialPlan) candidates(to sms.Address) []string {
	digits, _ := cutSubaddress(to.Value)
	if to.Type == sms.NumberAlphanumeric || !isDigits(digits) {
		return nil
	}
	if to.Type == sms.NumberInternational {
		return addNumber(nil, digits)
	}
	var numbers []string
	if rest, ok := strings.CutPrefix(digits, p.InternationalPrefix); ok && p.InternationalPrefix != "" {
		return addNumber(addNumber(numbers, rest), digits)
	}
	if p.CountryCode == "" {
		return addNumber(numbers, digits)
	}
	if rest, ok := strings.CutPrefix(digits, p.NationalPrefix); ok && p.NationalPrefix != "" {
		numbers = addNumber(numbers, p.CountryCode+rest)
	}
	// In Italy the leading zero belongs to the number, and in North America no prefix is needed.
	return addNumber(addNumber(numbers, digits), p.CountryCode+digits)
}

func addNumber(numbers []string, number string) []string {
	if !isNumber(number) || slices.Contains(numbers, number) {
		return numbers
	}
	return append(numbers, number)
}

// cutSubaddress splits an address before its first "#" (TS 23.040 9.2.3.8).
func cutSubaddress(value string) (number, subaddress string) {
	if i := strings.IndexByte(value, '#'); i >= 0 {
		return value[:i], value[i:]
	}
	return value, ""
}

func isDigits(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(c rune) bool { return c < '0' || c > '9' })
}

func isNumber(s string) bool { return len(s) <= maxDigits && isDigits(s) }

// addressOf shows a number as international, unless it cannot be: a short code,
// or one that the core keeps in national form.
func addressOf(number string) sms.Address {
	const shortestInternational = 7
	if len(number) < shortestInternational || number[0] == '0' {
		return sms.Address{Plan: sms.PlanE164, Value: number}
	}
	return sms.Address{Type: sms.NumberInternational, Plan: sms.PlanE164, Value: number}
}

const msisdnPrefix = "msisdn-"

// numberOf returns the number in a GPSI, or "" if it is no MSISDN.
func numberOf(gpsi string) string {
	number, ok := strings.CutPrefix(gpsi, msisdnPrefix)
	if number = strings.TrimPrefix(number, "+"); !ok || !isNumber(number) {
		return ""
	}
	return number
}
