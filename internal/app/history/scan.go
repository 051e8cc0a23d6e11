package history

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const listStep = 128

// scan reads the entries of both rings and all nodes, newest first.
type scan struct {
	// Only entries with since <= time < until are read. since may be raised on the way.
	since, until int64
	// needles spares the decoding of a batch that holds none of them, unless there are none.
	needles [][]byte
	wants   func(*record) bool
	// unreadable counts the batches that were skipped.
	unreadable int
}

// listing is a position in one ring.
type listing struct {
	table, cursor string
	page          []store.Entry
	ended         bool
}

// head returns the time of the newest entry that is still to be read, or -1.
func (l *listing) head(ctx context.Context, s store.Store) (int64, error) {
	for len(l.page) == 0 {
		if l.ended {
			return -1, nil
		}
		ctx, cancel := context.WithTimeout(ctx, storeTimeout)
		page, err := s.List(ctx, l.table, "", l.cursor, listStep)
		if cancel(); err != nil {
			return 0, err
		}
		l.page, l.cursor, l.ended = page.Entries, page.Next, page.Next == ""
	}
	return parseBatchID(l.page[0].ID).last, nil
}

// run calls yield until it returns false. Batches overlap in time, so an entry is held
// back until no unread batch can have a newer one.
func (s *scan) run(ctx context.Context, h *History, yield func(*record) bool) error {
	var cursor string
	if s.until < math.MaxInt64-int64(maxBatchSpan) {
		cursor = batchID{last: s.until + int64(maxBatchSpan)}.String()
	}
	listings := []*listing{{table: h.transfers.table, cursor: cursor}, {table: h.requests.table, cursor: cursor}}
	var unpacker decompressor
	var held []record
	for ctx.Err() == nil {
		next, newest := listings[0], int64(-1)
		for _, l := range listings {
			head, err := l.head(ctx, h.options.Store)
			if err != nil {
				return err
			}
			if head > newest {
				next, newest = l, head
			}
		}
		for ; len(held) > 0 && held[len(held)-1].time > newest; held = held[:len(held)-1] {
			if r := &held[len(held)-1]; r.time < s.since || !yield(r) {
				return nil
			}
		}
		if newest < max(s.since, 0) {
			return nil
		}
		data, err := unpacker.unpack(next.page[0].Value)
		next.page = next.page[1:]
		if err == nil && (len(s.needles) == 0 || slices.ContainsFunc(s.needles, func(n []byte) bool { return bytes.Contains(data, n) })) {
			err = decodeBatch(data, func(r *record) {
				if r.time >= s.since && r.time < s.until && s.wants(r) {
					held = append(held, *r)
				}
			})
			slices.SortFunc(held, func(a, b record) int { return cmp.Compare(a.time, b.time) })
		}
		if err != nil {
			s.unreadable++
		}
	}
	return ctx.Err()
}
