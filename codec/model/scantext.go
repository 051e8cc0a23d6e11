package model

import (
	"encoding/binary"
	"math/bits"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	escapeLetters  = `"\/bfnrt`
	escapeMeanings = "\"\\/\b\f\n\r\t"
)

// skipPlain passes ASCII that stands for itself, eight octets at a time. It may
// leave the last seven of data.
func skipPlain(data []byte, i int) int {
	const ones = 0x0101010101010101
	for ; i <= len(data)-8; i += 8 {
		w := binary.LittleEndian.Uint64(data[i : i+8 : i+8])
		// The lowest flag is that of the first quote, backslash, control or non-ASCII
		// octet. Flipping one bit puts the quote just above the controls.
		if flags := (((w ^ ones*2) - ones*'!') | ((w ^ ones*'\\') - ones)) & (ones << 7); flags != 0 {
			return i + bits.TrailingZeros64(flags)>>3
		}
	}
	return i
}

// restOfText scans a string from anywhere within it.
func (s *scanner) restOfText(i int) (end int, escaped bool) {
	for {
		switch c := s.at(i); {
		case c == '"':
			return i + 1, escaped
		case c < ' ':
			return s.fail(i, "a string holds a control character"), false
		case c == '\\':
			_, size := readEscape(s.data[i:])
			if size == 0 {
				return s.fail(i, "a string holds an unknown escape"), false
			}
			i, escaped = i+size, true
		case c < utf8.RuneSelf:
			i++
		default:
			_, size := utf8.DecodeRune(s.data[i:])
			if size == 1 {
				return s.fail(i, "a string is not UTF-8"), false
			}
			i += size
		}
	}
}

// readEscape reads the escape that b starts with. Its size is 0 if it is none.
func readEscape(b []byte) (r rune, size int) {
	if len(b) < 2 || b[0] != '\\' {
		return 0, 0
	}
	if i := strings.IndexByte(escapeLetters, b[1]); i >= 0 {
		return rune(escapeMeanings[i]), 2
	}
	if len(b) < 6 || b[1] != 'u' {
		return 0, 0
	}
	for _, c := range b[2:6] {
		digit := hexDigit(c)
		if digit < 0 {
			return 0, 0
		}
		r = r<<4 | rune(digit)
	}
	return r, 6
}

func hexDigit(c byte) int {
	switch {
	case c-'0' <= 9:
		return int(c - '0')
	case c|0x20-'a' <= 5:
		return int(c|0x20-'a') + 10
	}
	return -1
}

// appendUnescaped decodes the inside of a string that the scanner has accepted. Half
// a surrogate pair becomes U+FFFD.
func appendUnescaped(out, text []byte) []byte {
	for len(text) > 0 {
		r, size := readEscape(text)
		if size == 0 {
			out, text = append(out, text[0]), text[1:]
			continue
		}
		if text = text[size:]; utf16.IsSurrogate(r) {
			low, size := readEscape(text)
			if r = utf16.DecodeRune(r, low); r != utf8.RuneError {
				text = text[size:]
			}
		}
		out = utf8.AppendRune(out, r)
	}
	return out
}
