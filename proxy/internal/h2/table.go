package h2

import (
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	// tableSize is the default size of an HPACK table, which we never exceed.
	tableSize = 4096
	// firstDynamic is the lowest index that is not in the static table.
	firstDynamic = 62
)

// entry is a field in an HPACK table. A decoder keeps its verdicts with it, so
// that a field is checked once however often it is used.
type entry struct {
	sbi.Field
	nameKind, kind kind
	fingerprint    uint32 // in an encoder's table, so that a search reads few strings
}

func (e *entry) size() int { return len(e.Name) + len(e.Value) + fieldOverhead }

// staticTable is RFC 7541 appendix A by index, as x/net knows it, and
// staticNames has the first index of each name.
var staticTable, staticNames = func() (entries [firstDynamic]entry, names map[string]int) {
	names = make(map[string]int)
	for i := firstDynamic - 1; i > 0; i-- {
		fields, _ := hpack.NewDecoder(0, nil).DecodeFull([]byte{indexed | byte(i)})
		f := fields[0]
		entries[i] = entry{Field: sbi.Field{Name: f.Name, Value: f.Value}, nameKind: kindOfName(f.Name), kind: kindOfName(f.Name)}
		names[f.Name] = i
	}
	return entries, names
}()

// table is a dynamic table (RFC 7541 2.3.2), with the static one before it.
type table struct {
	ring        []entry // its length is a power of two
	added, len  int
	size, limit int
}

// at returns the entry with an index, or nil.
func (t *table) at(index int) *entry {
	switch age := index - firstDynamic; {
	case uint(age) < uint(t.len):
		return t.slot(t.added - age)
	case index > 0 && index < firstDynamic:
		return &staticTable[index]
	}
	return nil
}

// slot returns the place of the nth entry ever added.
func (t *table) slot(n int) *entry { return &t.ring[n&(len(t.ring)-1)] }

func (t *table) add(e entry) {
	t.shrinkTo(t.limit - e.size())
	if e.size() > t.limit {
		return
	}
	if t.len == len(t.ring) {
		old := *t
		t.ring = make([]entry, max(8, 2*t.len))
		for n := t.added; n > t.added-t.len; n-- {
			*t.slot(n) = *old.slot(n)
		}
	}
	t.added++
	t.len++
	t.size += e.size()
	*t.slot(t.added) = e
}

func (t *table) shrinkTo(size int) {
	for t.len > 0 && t.size > size {
		t.len--
		oldest := t.slot(t.added - t.len)
		t.size -= oldest.size()
		*oldest = entry{}
	}
}

func (t *table) setLimit(limit int) {
	t.limit = limit
	t.shrinkTo(limit)
}
