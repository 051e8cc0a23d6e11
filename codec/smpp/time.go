package smpp

import (
	"fmt"
	"strings"
	"time"
)

const (
	timeLength = 16
	timeLayout = "060102150405"
	// maxQuarterHours is 48 in 7.1.1, but some places are 14 hours ahead of UTC.
	maxQuarterHours = 56
)

// ParseTime reads an absolute time, or one that is relative to now (7.1.1). The
// empty string gives the zero time. Twelve digits alone, as in SMPP 3.3, are UTC.
func ParseTime(s string, now time.Time) (time.Time, error) {
	if s == "" {
		return time.Time{}, nil
	}
	if len(s) == len(timeLayout) {
		s += "000+"
	}
	if len(s) != timeLength || strings.Trim(s[:15], "0123456789") != "" || !strings.Contains("+-R", s[15:]) {
		return time.Time{}, fmt.Errorf("%q is not YYMMDDhhmmsstnn followed by +, - or R", s)
	}
	pair := func(i int) int { return int(s[i]-'0')*10 + int(s[i+1]-'0') }
	if s[15] == 'R' {
		return now.UTC().AddDate(pair(0), pair(2), pair(4)).Add(time.Duration(pair(6)*3600+pair(8)*60+pair(10)) * time.Second), nil
	}
	t, err := time.Parse("20"+timeLayout, "20"+s[:12])
	if err != nil || pair(13) > maxQuarterHours {
		return time.Time{}, fmt.Errorf("%q is not a date and time", s)
	}
	offset := time.Duration(pair(13)) * 15 * time.Minute
	if s[15] == '-' {
		offset = -offset
	}
	return t.Add(time.Duration(s[12]-'0')*100*time.Millisecond - offset), nil
}

// FormatTime writes an absolute time in UTC. The zero time gives the empty string.
func FormatTime(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return fmt.Sprintf("%s%d00+", t.UTC().Format(timeLayout), t.Nanosecond()/1e8)
}
