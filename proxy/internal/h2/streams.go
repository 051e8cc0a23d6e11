package h2

import (
	"iter"
	"maps"
	"slices"
)

// streamTable finds a connection's open streams by ID. Recent IDs are
// consecutive, so nearly all have a slot to themselves; the rest go to a map.
type streamTable struct {
	len   int
	rest  map[uint32]*stream
	slots [128]*stream
}

func (t *streamTable) slot(id uint32) **stream { return &t.slots[id/2%uint32(len(t.slots))] }

func (t *streamTable) get(id uint32) *stream {
	if s := *t.slot(id); s != nil && s.id == id {
		return s
	}
	return t.rest[id]
}

func (t *streamTable) add(s *stream) {
	t.len++
	if slot := t.slot(s.id); *slot == nil {
		*slot = s
		return
	}
	if t.rest == nil {
		t.rest = make(map[uint32]*stream)
	}
	t.rest[s.id] = s
}

func (t *streamTable) remove(s *stream) {
	t.len--
	if slot := t.slot(s.id); *slot == s {
		*slot = nil
	} else {
		delete(t.rest, s.id)
	}
}

// shrink gives up what a burst has left behind.
func (t *streamTable) shrink() {
	if len(t.rest) == 0 {
		t.rest = nil
	}
}

// all yields the streams that are open now and still are when their turn comes,
// oldest first. The loop's body may change the table.
func (t *streamTable) all() iter.Seq[*stream] {
	return func(yield func(*stream) bool) {
		ids := slices.AppendSeq(make([]uint32, 0, t.len), maps.Keys(t.rest))
		for _, s := range &t.slots {
			if s != nil {
				ids = append(ids, s.id)
			}
		}
		slices.Sort(ids)
		for _, id := range ids {
			if s := t.get(id); s != nil && !yield(s) {
				return
			}
		}
	}
}
