package h2

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"slices"
	"unsafe"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

var (
	fieldSeed   = maphash.MakeSeed()
	pathIndex   = staticNames[":path"]
	lengthIndex = staticNames["content-length"]
	// statusDigits spells each status from 000 to 999, to spare an allocation.
	statusDigits = func() string {
		var digits []byte
		for status := range 1000 {
			digits = fmt.Appendf(digits, "%03d", status)
		}
		return string(digits)
	}()
)

// encoder writes HPACK (RFC 7541) for a relay. It indexes a field only once it
// has repeated, so that what differs for each subscriber does not churn the
// table, and it uses no Huffman code, which costs both ends time to save a few
// octets. docs/benchmarks.md has the gain over x/net's.
type encoder struct {
	table    table
	resized  bool // the peer has yet to be told the table's limit
	smallest int  // and the least it has been since it was last told

	recent [20]match // for each position in a block
	// seen holds the fingerprints of the last fields that were not indexed. It is
	// a ring, since in a hash table two steady fields could evict each other for good.
	seen [32]uint32
	next uint8
}

// match is a field that was found in the table. The next block most likely has
// the same field in the same position, and often the very same strings, which
// then need not be read to be compared.
type match struct {
	sbi.Field
	// octet is the whole representation of the field, or 0 where it has none so short.
	octet byte
}

func (m *match) holds(name, value string) bool {
	return m.octet != 0 && identical(m.Value, value) && identical(m.Name, name)
}

func identical(a, b string) bool {
	return unsafe.StringData(a) == unsafe.StringData(b) && len(a) == len(b)
}

func octetFor(index int) byte {
	if index >= 0x7f {
		return 0
	}
	return indexed | byte(index)
}

// renumber keeps the matches true after the table has taken some entries, and lost any.
func (e *encoder) renumber(added int) {
	for i := range e.recent {
		m := &e.recent[i]
		switch index := int(m.octet&^indexed) + added; {
		case index-added < firstDynamic:
		case e.table.at(index) == nil:
			m.octet = 0
		default:
			m.octet = octetFor(index)
		}
	}
}

func (e *encoder) init() { e.table.limit = tableSize }

// setLimit obeys SETTINGS_HEADER_TABLE_SIZE (RFC 7541 4.2).
func (e *encoder) setLimit(size uint32) {
	limit := int(min(size, tableSize))
	if limit == e.table.limit {
		return
	}
	if !e.resized || limit < e.smallest {
		e.smallest = limit
	}
	e.resized = true
	e.table.setLimit(limit)
	e.renumber(0)
}

// encode appends the header block of a response, or else of a request.
func (e *encoder) encode(p []byte, m *sbi.Message) []byte {
	if e.resized {
		if e.smallest < e.table.limit {
			p = appendInteger(p, sizeUpdate, 5, e.smallest)
		}
		p, e.resized = appendInteger(p, sizeUpdate, 5, e.table.limit), false
	}
	if m.Status != 0 {
		p = e.field(p, &e.recent[0], ":status", statusDigits[3*m.Status:][:3])
	} else {
		p = e.field(p, &e.recent[0], ":method", m.Method)
		p = e.field(p, &e.recent[1], ":scheme", cmp.Or(m.Scheme, "http"))
		if m.Authority != "" {
			p = e.field(p, &e.recent[2], ":authority", m.Authority)
		}
		p = appendString(appendInteger(p, plainLiteral, 4, pathIndex), m.Path)
	}
	for i := range m.Header {
		f, last := &m.Header[i], &e.recent[min(3+i, len(e.recent)-1)]
		if last.holds(f.Name, f.Value) {
			p = append(p, last.octet)
		} else {
			p = e.field(p, last, f.Name, f.Value)
		}
	}
	return p
}

func (e *encoder) field(p []byte, last *match, name, value string) []byte {
	switch {
	case last.holds(name, value):
		return append(p, last.octet)
	case name == "content-length":
		return appendString(appendInteger(p, plainLiteral, 4, lengthIndex), value)
	case last.octet != 0 && last.Value == value && last.Name == name:
		last.Field = sbi.Field{Name: name, Value: value}
		return append(p, last.octet)
	}
	f := entry{Field: sbi.Field{Name: name, Value: value}}
	if !secret(name) { // which is never in the table, and often long
		f.fingerprint = uint32(maphash.String(fieldSeed, value)) + uint32(len(name))
	}
	index, exact := e.search(&f)
	if !exact {
		return e.literal(p, index, f)
	}
	*last = match{f.Field, octetFor(index)}
	return appendInteger(p, indexed, 7, index)
}

// search returns the index of a field, or else of its name, or else 0.
func (e *encoder) search(f *entry) (index int, exact bool) {
	t, name, value := &e.table, f.Name, f.Value
	for i := range t.len {
		known := t.slot(t.added - i)
		if known.fingerprint == f.fingerprint && known.Field == f.Field {
			return firstDynamic + i, true
		}
		if index == 0 && known.Name == name {
			index = firstDynamic + i
		}
	}
	static := staticNames[name]
	for i := static; i > 0 && i < firstDynamic && staticTable[i].Name == name; i++ {
		if staticTable[i].Value == value {
			return i, true
		}
	}
	return cmp.Or(static, index), false
}

func (e *encoder) literal(p []byte, nameIndex int, f entry) []byte {
	switch {
	case secret(f.Name):
		p = appendInteger(p, neverIndexed, 4, nameIndex)
	case f.size() <= e.table.limit/4 && (nameIndex == 0 || e.repeats(f.fingerprint)):
		p = appendInteger(p, withIndexing, 6, nameIndex)
		// Copies, because the originals keep a peer's whole header block alive.
		f.Name, f.Value = intern(f.Name), intern(f.Value)
		e.table.add(f)
		e.renumber(1)
	default:
		p = appendInteger(p, plainLiteral, 4, nameIndex)
	}
	if nameIndex == 0 {
		p = appendString(p, f.Name)
	}
	return appendString(p, f.Value)
}

// repeats reports whether a field has probably been seen of late, and notes it.
func (e *encoder) repeats(fingerprint uint32) bool {
	if slices.Contains(e.seen[:], fingerprint) {
		return true
	}
	e.seen[e.next], e.next = fingerprint, (e.next+1)%uint8(len(e.seen))
	return false
}

// secret fields stay out of a table that many consumers share (RFC 7541 7.1).
func secret(name string) bool {
	switch name {
	case sbi.HeaderAuthorization, sbi.HeaderAccessToken, sbi.HeaderClientCredentials,
		"proxy-authorization", "cookie", "set-cookie":
		return true
	}
	return false
}

// appendInteger writes n, beginning in the low bits of first (RFC 7541 5.1).
func appendInteger(p []byte, first byte, bits uint, n int) []byte {
	mask := 1<<bits - 1
	if n < mask {
		return append(p, first|byte(n))
	}
	p = append(p, first|byte(mask))
	for n -= mask; n >= 0x80; n >>= 7 {
		p = append(p, byte(n)|0x80)
	}
	return append(p, byte(n))
}

func appendString(p []byte, s string) []byte {
	return append(appendInteger(p, 0, 7, len(s)), s...)
}
