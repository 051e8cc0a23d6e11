package sbi

import "strconv"

// Priority is a 3gpp-Sbi-Message-Priority: 0 is the highest, 31 the lowest
// (TS 29.500 6.8).
type Priority uint8

// The priority of a message that states none, and the lowest there is.
const (
	DefaultPriority Priority = 24
	LowestPriority  Priority = 31
)

// ParsePriority reads a header value. A malformed one, such as "07" or "32",
// gives DefaultPriority and false.
func ParsePriority(value string) (Priority, bool) {
	n, ok := parseDigits(value, 2)
	if !ok || n > int(LowestPriority) || len(value) == 2 && value[0] == '0' {
		return DefaultPriority, false
	}
	return Priority(n), true
}

// Priority returns the priority that h states, or DefaultPriority.
func (h Header) Priority() Priority {
	p, _ := ParsePriority(h.Get(HeaderMessagePriority))
	return p
}

func (p Priority) String() string { return strconv.Itoa(int(p)) }

// parseDigits reads 1 to most decimal digits, with no sign or space.
func parseDigits(s string, most int) (int, bool) {
	if s == "" || len(s) > most {
		return 0, false
	}
	n := 0
	for i := range len(s) {
		if s[i] < '0' || s[i] > '9' {
			return 0, false
		}
		n = n*10 + int(s[i]-'0')
	}
	return n, true
}
