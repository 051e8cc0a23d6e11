package sbi

import (
	"iter"
	"net/url"
	"strings"
)

// splitOutsideQuotes yields the trimmed, non-empty pieces of s between
// separators. A quoted date holds a comma, so quotes have to be respected.
func splitOutsideQuotes(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		start, quoted := 0, false
		for i := 0; i <= len(s); i++ {
			switch {
			case i == len(s) || s[i] == separator && !quoted:
				if piece := trimSpace(s[start:i]); piece != "" && !yield(piece) {
					return
				}
				start = i + 1
			case s[i] == '"':
				quoted = !quoted
			case s[i] == '\\' && quoted && i+1 < len(s):
				i++
			}
		}
	}
}

// params yields the "name<assign>value" pairs of one semicolon list, with names
// in lower case and values unquoted.
func params(s, assign string) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for piece := range splitOutsideQuotes(s, ';') {
			name, value, _ := strings.Cut(piece, assign)
			if !yield(strings.ToLower(trimSpace(name)), unquote(trimSpace(value))) {
				return
			}
		}
	}
}

func trimSpace(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

func unquote(s string) string {
	if len(s) >= 2 && s[0] == '"' && s[len(s)-1] == '"' {
		return s[1 : len(s)-1]
	}
	return s
}

// identifier decodes an NF instance, set or service set ID. They compare
// without regard to case (TS 23.003 28.12), so the result is in lower case.
func identifier(token string) string { return strings.ToLower(unescapeToken(token)) }

// unescapeToken undoes the percent-encoding of TS 29.500 5.2.3.1.
func unescapeToken(token string) string {
	if decoded, err := url.PathUnescape(token); err == nil {
		return decoded
	}
	return token
}

// escapeToken percent-encodes what an HTTP token may not hold.
func escapeToken(s string) string {
	return strings.ReplaceAll(url.QueryEscape(s), "+", "%20")
}
