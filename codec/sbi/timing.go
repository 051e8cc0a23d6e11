package sbi

import (
	"strings"
	"time"
)

const httpDate = "Mon, 02 Jan 2006 15:04:05 GMT"

// ParseTimestamp reads a 3gpp-Sbi-Sender-Timestamp, such as
// "Sun, 04 Aug 2019 08:49:37.845 GMT", or the date of an OCI or LCI.
func ParseTimestamp(value string) (time.Time, bool) {
	if t, ok := parseSenderTimestamp(value); ok {
		return t, true
	}
	// Reports use the freer dates of RFC 5322.
	if _, date, hasDay := strings.Cut(value, ","); hasDay {
		value = date
	}
	for _, layout := range [...]string{"2 Jan 2006 15:04:05 GMT", "2 Jan 2006 15:04:05 -0700"} {
		if t, err := time.Parse(layout, trimSpace(value)); err == nil {
			return t, true
		}
	}
	return time.Time{}, false
}

// parseSenderTimestamp reads by position, since Open5GS stamps every request
// and time.Parse would cost a twentieth of the relay.
func parseSenderTimestamp(s string) (time.Time, bool) {
	const shape = "Sun, 04 Aug 2019 08:49:37.845 GMT"
	if len(s) != len(shape) || s[3:5] != ", " || s[7] != ' ' || s[11] != ' ' || s[16] != ' ' ||
		s[19] != ':' || s[22] != ':' || s[25] != '.' || s[29:] != " GMT" {
		return time.Time{}, false
	}
	month := strings.Index("JanFebMarAprMayJunJulAugSepOctNovDec", s[8:11])
	valid := month%3 == 0
	number := func(digits string, most int) int {
		n, ok := parseDigits(digits, 4)
		valid = valid && ok && n <= most
		return n
	}
	day := number(s[5:7], 31)
	t := time.Date(number(s[12:16], 9999), time.Month(month/3+1), day,
		number(s[17:19], 23), number(s[20:22], 59), number(s[23:25], 59), number(s[26:29], 999)*1e6, time.UTC)
	return t, valid && day > 0 && (day <= 28 || t.Day() == day)
}

// ParseMaxRspTime reads a 3gpp-Sbi-Max-Rsp-Time (TS 29.500 5.2.3.3.3).
func ParseMaxRspTime(value string) (time.Duration, bool) {
	ms, ok := parseDigits(value, 5)
	return time.Duration(ms) * time.Millisecond, ok
}

// ParseRetryAfter reads a Retry-After in either form of RFC 9110 10.2.3.
func ParseRetryAfter(value string, now time.Time) (time.Duration, bool) {
	if seconds, ok := parseDigits(value, 9); ok {
		return time.Duration(seconds) * time.Second, true
	}
	if t, ok := ParseTimestamp(value); ok {
		return max(t.Sub(now), 0), true
	}
	return 0, false
}
