package h2

import (
	"bytes"
	"errors"
	"strings"

	"golang.org/x/net/http2/hpack"
)

// How a field's representation begins (RFC 7541 6), and a string's (5.2).
const (
	indexed      = 0x80
	withIndexing = 0x40
	sizeUpdate   = 0x20
	neverIndexed = 0x10
	plainLiteral = 0x00
	huffmanCoded = 0x80
)

const (
	// shortLiterals is more than the text of an ordinary block.
	shortLiterals = 256
	// sharedText bounds what a string that is kept can keep alive of others.
	sharedText = 4 << 10
	// longestRemembered is enough code for any access token.
	longestRemembered = 2 << 10
)

var errCompression = errors.New("header block cannot be decoded")

// decoder reads HPACK (RFC 7541). It makes one allocation for all the strings
// of a block, where x/net's makes one for each; docs/benchmarks.md has the gain.
type decoder struct {
	table table
	last  string // the first literal of the block before, which often repeats
	long  [2]decoded
	// Long literals need no room in text. These count their octets in the block
	// before, as a forecast, and in this one so far.
	longBefore, longBytes int

	rest []byte          // of the block in hand
	text strings.Builder // its literals so far
	bad  bool
}

func (d *decoder) init() { d.table.limit = tableSize }

func (d *decoder) decode(p []byte, b *block) error {
	d.rest, d.bad, d.longBefore, d.longBytes = p, false, d.longBytes, 0
	for !d.bad && len(d.rest) > 0 && d.rest[0]&^(sizeUpdate-1) == sizeUpdate {
		limit := d.integer(5)
		d.bad = d.bad || limit > tableSize
		d.table.setLimit(min(limit, tableSize))
	}
	for !d.bad && len(d.rest) > 0 {
		switch first := d.rest[0]; {
		case first >= indexed && first < 0xff: // one octet, as for most fields
			d.rest = d.rest[1:]
			b.add(d.entry(int(first - indexed)))
		case first >= indexed:
			b.add(d.entry(d.integer(7)))
		case first >= withIndexing:
			d.literal(d.integer(6), true, b)
		case first >= sizeUpdate:
			d.bad = true
		default:
			d.literal(d.integer(4), false, b)
		}
	}
	d.rest = nil
	d.text.Reset()
	if d.bad {
		return errCompression
	}
	return nil
}

func (d *decoder) entry(index int) *entry {
	if e := d.table.at(index); e != nil {
		return e
	}
	d.bad = true
	return &staticTable[0]
}

func (d *decoder) literal(nameIndex int, remember bool, b *block) {
	var e entry
	if nameIndex == 0 {
		e.name, _ = d.string()
		e.nameKind = kindOfName(e.name)
	} else {
		e = *d.entry(nameIndex)
	}
	value, printable := d.string()
	e.value, e.kind = value, e.nameKind
	if !validValue(value, printable) {
		e.kind = kindBadValue
	}
	b.add(&e)
	if !remember {
		return
	}
	// An entry must not keep much more memory alive than it counts for.
	if nameIndex == 0 {
		e.name = strings.Clone(e.name)
	}
	if d.text.Cap() > 3*e.size() {
		e.value = strings.Clone(e.value)
	}
	d.table.add(e)
}

// integer reads a number that begins in the low bits of an octet (RFC 7541 5.1).
func (d *decoder) integer(bits uint) int {
	mask := 1<<bits - 1
	n := int(d.rest[0]) & mask
	if d.rest = d.rest[1:]; n < mask {
		return n
	}
	for shift := 0; shift <= 21 && len(d.rest) > 0; shift += 7 {
		octet := d.rest[0]
		d.rest = d.rest[1:]
		if n += int(octet&0x7f) << shift; octet < 0x80 {
			return n
		}
	}
	d.bad = true
	return 0
}

// string reads a literal, and reports whether it is known to be printable.
func (d *decoder) string() (s string, printable bool) {
	if len(d.rest) == 0 {
		d.bad = true
		return "", false
	}
	coded := d.rest[0]&huffmanCoded != 0
	n := d.integer(7)
	if n > len(d.rest) {
		d.bad = true
		return "", false
	}
	raw := d.rest[:n]
	d.rest = d.rest[n:]
	switch {
	case !coded:
		return d.keep(raw), false
	case longestDecoding(n) >= shortLiterals:
		return d.longString(raw)
	}
	var text [shortLiterals]byte
	if n := decodeShortCodes(text[:], raw); n >= 0 {
		return d.keep(text[:n]), true
	}
	return d.anyString(raw), false
}

func (d *decoder) anyString(code []byte) string {
	s, err := hpack.HuffmanDecodeToString(code)
	d.bad = d.bad || err != nil
	return s
}

// decoded is a long literal in both forms.
type decoded struct {
	code      []byte
	text      string
	printable bool
}

// longString remembers its last two results, because nghttp2 sends an access
// token in full with every request.
func (d *decoder) longString(code []byte) (s string, printable bool) {
	if len(code) > longestRemembered {
		return d.anyString(code), false
	}
	d.longBytes += len(code)
	newest := &d.long[0]
	if !bytes.Equal(newest.code, code) {
		d.long[0], d.long[1] = d.long[1], d.long[0]
	}
	if !bytes.Equal(newest.code, code) {
		buf := readBuffers.Get().(*readBuffer)
		defer readBuffers.Put(buf)
		n := decodeShortCodes(buf[:], code)
		if newest.printable = n >= 0; newest.printable {
			newest.text = string(buf[:n])
		} else if newest.text = d.anyString(code); d.bad {
			code = nil
		}
		newest.code = append(newest.code[:0], code...)
	}
	return newest.text, newest.printable
}

// keep makes a string of p. The first of a block allocates for the rest too.
func (d *decoder) keep(p []byte) string {
	if len(p) == 0 {
		return ""
	}
	first := d.text.Cap() == 0
	if first && string(p) == d.last {
		return d.last
	}
	if len(p) > d.text.Cap()-d.text.Len() {
		d.text.Reset()
		more := longestDecoding(max(0, len(d.rest)-max(0, d.longBefore-d.longBytes)))
		d.text.Grow(max(len(p), min(len(p)+more, sharedText)))
	}
	start := d.text.Len()
	d.text.Write(p)
	s := d.text.String()[start:]
	if first && d.text.Cap() <= shortLiterals {
		d.last = s
	}
	return s
}
