package h2

import (
	"bytes"
	"errors"
	"strings"
	"unsafe"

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

	in      []byte // the block in hand
	at      int    // how much of it has been read
	text    []byte // its literals so far, which never change
	bad     bool
	scratch [shortLiterals + decodingSlack]byte
}

func (d *decoder) init() { d.table.limit = tableSize }

func (d *decoder) decode(p []byte, b *block) error {
	d.in, d.at, d.bad, d.longBefore, d.longBytes = p, 0, false, d.longBytes, 0
	for !d.bad && d.at < len(p) && p[d.at]&^(sizeUpdate-1) == sizeUpdate {
		limit := d.integer(5)
		d.bad = d.bad || limit > tableSize
		d.table.setLimit(min(limit, tableSize))
	}
	for !d.bad && uint(d.at) < uint(len(p)) {
		switch first := p[d.at]; {
		case first >= indexed && first < 0xff: // one octet, as for most fields
			d.at++
			if e := d.entry(int(first - indexed)); !b.addPlain(e) {
				b.add(e)
			}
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
	d.in, d.text = nil, nil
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
		e.Name, _ = d.string()
		e.nameKind = kindOfName(e.Name)
	} else {
		e = *d.entry(nameIndex)
	}
	value, printable := d.string()
	e.Value, e.kind = value, kindOfField(e.nameKind, value, printable)
	if remember {
		d.remember(&e, nameIndex == 0)
	}
	b.add(&e)
}

// remember enters e in the table, where it must not keep much more memory alive than it counts for.
func (d *decoder) remember(e *entry, newName bool) {
	if newName {
		e.Name = intern(e.Name)
	}
	if d.table.added < internedEntries && !secret(e.Name) {
		e.Value = intern(e.Value)
	} else if cap(d.text) > 3*e.size() {
		e.Value = strings.Clone(e.Value)
	}
	d.table.add(*e)
}

// integer reads a number that begins in the low bits of an octet (RFC 7541 5.1).
func (d *decoder) integer(bits uint) int {
	mask := 1<<(bits&7) - 1
	n := int(d.in[d.at]) & mask
	if d.at++; n < mask {
		return n
	}
	for shift := 0; shift <= 21 && d.at < len(d.in); shift += 7 {
		octet := d.in[d.at]
		d.at++
		if n += int(octet&0x7f) << shift; octet < 0x80 {
			return n
		}
	}
	d.bad = true
	return 0
}

// string reads a literal, and reports whether it is known to be printable.
func (d *decoder) string() (s string, printable bool) {
	if d.at == len(d.in) {
		d.bad = true
		return "", false
	}
	coded := d.in[d.at]&huffmanCoded != 0
	n := d.integer(7)
	if n > len(d.in)-d.at {
		d.bad = true
		return "", false
	}
	raw := d.in[d.at:][:n]
	d.at += n
	switch {
	case !coded:
		return d.keep(raw), false
	case longestDecoding(n) >= shortLiterals:
		return d.longString(raw)
	}
	if n := decodeShortCodes(d.scratch[:], raw); n >= 0 {
		return d.keep(d.scratch[:n]), true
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
	first := cap(d.text) == 0
	if first && string(p) == d.last {
		return d.last
	}
	if len(p) > cap(d.text)-len(d.text) {
		more := longestDecoding(max(0, len(d.in)-d.at-max(0, d.longBefore-d.longBytes)))
		d.text = make([]byte, 0, max(len(p), min(len(p)+more, sharedText)))
	}
	start := len(d.text)
	d.text = append(d.text, p...)
	s := unsafe.String(&d.text[start], len(p))
	if first && cap(d.text) <= shortLiterals {
		d.last = s
	}
	return s
}
