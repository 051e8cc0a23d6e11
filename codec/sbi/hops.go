package sbi

import (
	"strconv"
	"strings"
)

// ParseMaxForwardHops reads a 3gpp-Sbi-Max-Forward-Hops (TS 29.500 5.2.3.2.14).
func ParseMaxForwardHops(value string) (int, bool) {
	count, rest, _ := strings.Cut(value, ";")
	hops, ok := parseDigits(trimSpace(count), 2)
	return hops, ok && strings.EqualFold(trimSpace(rest), "nodetype=scp")
}

// MaxForwardHops writes a 3gpp-Sbi-Max-Forward-Hops.
func MaxForwardHops(hops int) string { return strconv.Itoa(hops) + "; nodetype=scp" }

// ReadVia counts the SCPs in a Via value, and reports whether it names the
// one called self, as in "SCP-scp1.example.net" (TS 29.500 6.10.10.3).
func ReadVia(value, self string) (scps int, isSelf bool) {
	for hop := range strings.SplitSeq(value, ",") {
		position := 0
		for word := range strings.FieldsSeq(hop) {
			if position++; position == 2 && len(word) > 4 && strings.EqualFold(word[:4], "SCP-") {
				scps++
				isSelf = isSelf || strings.EqualFold(word, self)
			}
		}
	}
	return scps, isSelf
}
