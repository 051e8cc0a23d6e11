package cli

import (
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

var hexPrefix = regexp.MustCompile(`(?i)\b0x|\\x`)

func parseHex(text string) ([]byte, error) {
	groups := strings.FieldsFunc(hexPrefix.ReplaceAllString(text, " "), func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(`:,-"'{}[];`, r) })
	// A list of single octets may leave out leading zeros, as in "0x9, 0x4".
	listed := len(groups) > 1 && !slices.ContainsFunc(groups, func(group string) bool { return len(group) > 2 })
	var digits strings.Builder
	for _, group := range groups {
		if listed && len(group) == 1 {
			digits.WriteByte('0')
		}
		for _, r := range group {
			if !unicode.Is(unicode.ASCII_Hex_Digit, r) {
				return nil, fmt.Errorf("%q, after %d digits, is not hex", r, digits.Len())
			}
			digits.WriteRune(r)
		}
	}
	if digits.Len()%2 != 0 {
		return nil, fmt.Errorf("there are %d hex digits, and each octet takes two", digits.Len())
	}
	return hex.DecodeString(digits.String())
}

var (
	// A dump starts with a zero offset, set off from its octets as plain hex would not be.
	dumpStart = regexp.MustCompile(`^\s*(?:(?:0x)?0{4,8}(?::|\s\s|\t)|0{4,8} (?:[[:xdigit:]]{2} ){2})`)
	dumpLine  = regexp.MustCompile(`^\s*(?:0x)?([[:xdigit:]]{4,8}):?(?:\s+(.*))?$`)
	// dumpOctets matches a line's octets, up to the gap before its column of characters.
	dumpOctets = regexp.MustCompile(`^(?:[[:xdigit:]]{4} )+(?:[[:xdigit:]]{2} )?|^(?:[[:xdigit:]]{2} {1,2}){1,16}`)
)

// parseDump reads the lines that Wireshark, tcpdump -X, xxd, hexdump -C and od -Ax -tx1 print.
func parseDump(text string) (octets []byte, err error) {
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		parts := dumpLine.FindStringSubmatch(line)
		if parts == nil {
			return nil, fmt.Errorf("line %d of the hex dump does not start with an offset", i+1)
		}
		if offset, _ := strconv.ParseUint(parts[1], 16, 32); offset != uint64(len(octets)) {
			return nil, fmt.Errorf("line %d of the hex dump is at offset %#x, but the lines before it hold %#x octets", i+1, offset, len(octets))
		}
		more, _ := parseHex(dumpOctets.FindString(parts[2] + " ")) // the pattern admits only hex
		octets = append(octets, more...)
	}
	return octets, nil
}
