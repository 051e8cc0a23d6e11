package h2

import "sync/atomic"

// Budget bounds the bytes that servers and clients buffer in total.
type Budget struct {
	limit int64
	used  atomic.Int64
}

// NewBudget returns a Budget of limit bytes.
func NewBudget(limit int64) *Budget { return &Budget{limit: limit} }

// Take reserves n bytes, and reports whether there was room. The last eighth
// is for urgent traffic only.
func (b *Budget) Take(n int64, urgent bool) bool {
	limit := b.limit
	if !urgent {
		limit -= limit / 8
	}
	for {
		used := b.used.Load()
		if n > limit-used {
			return false
		}
		if b.used.CompareAndSwap(used, used+n) {
			return true
		}
	}
}

// Give returns n bytes that were taken.
func (b *Budget) Give(n int64) { b.used.Add(-n) }

// Used returns the bytes that are taken.
func (b *Budget) Used() int64 { return b.used.Load() }

// hogging reports whether a peer that has left held bytes unfinished or unread
// is to be denied n more, so that half of the budget remains for the others.
func (b *Budget) hogging(held, n int64) bool {
	return held > b.limit/8 && b.Used()+n > b.limit/2
}
