package sms

import (
	"cmp"
	"encoding/binary"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const escape = 0x1b

// gsm7Basic is the default alphabet (TS 23.038 6.2.1). The escape code stands
// for a space where nothing follows it.
var gsm7Basic = [128]rune([]rune("@£$¥èéùìòÇ\nØø\rÅå" + "Δ_ΦΓΛΩΠΨΣΘΞ ÆæßÉ" +
	" !\"#¤%&'()*+,-./" + "0123456789:;<=>?" + "¡ABCDEFGHIJKLMNO" + "PQRSTUVWXYZÄÖÑÜ§" +
	"¿abcdefghijklmno" + "pqrstuvwxyzäöñüà"))

// gsm7Extension is what follows an escape (TS 23.038 6.2.1.1). A code that it
// lacks reads as in the basic table.
var gsm7Extension = [128]rune{
	0x0a: '\f', 0x14: '^', 0x28: '{', 0x29: '}', 0x2f: '\\', 0x3c: '[', 0x3d: '~', 0x3e: ']', 0x40: '|', 0x65: '€',
}

var gsm7Codes = func() map[rune]string {
	codes := map[rune]string{}
	for code := range byte(128) {
		if code != escape {
			codes[gsm7Basic[code]] = string([]byte{code})
		}
		if r := gsm7Extension[code]; r != 0 {
			codes[r] = string([]byte{escape, code})
		}
	}
	return codes
}()

// encodeGSM7 returns one septet to an octet, if the alphabet has all of text.
func encodeGSM7(text string) (septets []byte, ok bool) {
	septets = make([]byte, 0, len(text))
	for _, r := range text {
		code, ok := gsm7Codes[r]
		if !ok {
			return nil, false
		}
		septets = append(septets, code...)
	}
	return septets, true
}

// decode reads a free code of the locking table as a space.
func (l language) decode(septets []byte) string {
	var text strings.Builder
	text.Grow(len(septets))
	for i := 0; i < len(septets); i++ {
		if septets[i] == escape && i+1 < len(septets) {
			i++
			if r := l.single[septets[i]&0x7f]; r != 0 {
				text.WriteRune(r)
				continue
			}
		}
		text.WriteRune(cmp.Or(l.locking[septets[i]&0x7f], ' '))
	}
	return text.String()
}

// packSeptets appends septets, low bit first, after fill bits of zero
// (TS 23.038 6.1.2.1.1).
func packSeptets(b []byte, fill int, septets []byte) []byte {
	pending, bits := uint(0), fill
	for _, s := range septets {
		pending |= uint(s) << bits
		if bits += 7; bits >= 8 {
			b = append(b, byte(pending))
			pending, bits = pending>>8, bits-8
		}
	}
	if bits > 0 {
		b = append(b, byte(pending))
	}
	return b
}

// unpackSeptets returns the septets from first up to end, which b must hold.
func unpackSeptets(b []byte, first, end int) []byte {
	septets := make([]byte, end-first)
	for i := range septets {
		at := (first + i) * 7
		pair := uint(b[at/8])
		if at%8 > 1 {
			pair |= uint(b[at/8+1]) << 8
		}
		septets[i] = byte(pair>>(at%8)) & 0x7f
	}
	return nilIfEmpty(septets)
}

// encodeUCS2 writes UTF-16, as phones do, so that emoji fit.
func encodeUCS2(text string) []byte {
	b := make([]byte, 0, 2*len(text))
	for _, unit := range utf16.Encode([]rune(text)) {
		b = binary.BigEndian.AppendUint16(b, unit)
	}
	return b
}

// decodeUCS2 gives U+FFFD for half a surrogate pair and for an odd last octet.
func decodeUCS2(b []byte) string {
	units := make([]uint16, len(b)/2, len(b)/2+1)
	for i := range units {
		units[i] = binary.BigEndian.Uint16(b[2*i:])
	}
	if len(b)%2 != 0 {
		units = append(units, utf8.RuneError)
	}
	return string(utf16.Decode(units))
}
