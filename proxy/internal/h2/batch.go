package h2

import "sync"

// keptBatch is the largest write buffer that returns to the pool.
const keptBatch = 512 << 10

// batch is frames that go to the socket in one write.
type batch struct {
	bytes []byte
	// The payloads of large DATA frames stay where they are. A batch has such
	// references only while it does not wait for the peer, since each keeps a
	// whole buffer from the free list and may no longer count in the Budget.
	refs     []reference
	refBytes int
	segments [][]byte
}

// reference is a payload that belongs between bytes[:at] and bytes[at:].
type reference struct {
	at      int
	payload []byte
	in      *buffer
}

var batches = sync.Pool{New: func() any { return &batch{bytes: make([]byte, 0, 4<<10)} }}

// size may be called on nil.
func (b *batch) size() int {
	if b == nil {
		return 0
	}
	return len(b.bytes) + b.refBytes
}

func (b *batch) refer(payload []byte, in *buffer) {
	b.refs, b.refBytes = append(b.refs, reference{len(b.bytes), payload, in.retain()}), b.refBytes+len(payload)
}

// inOrder returns the batch as slices, none of which is empty.
func (b *batch) inOrder() [][]byte {
	list, from := b.segments[:0], 0
	for _, r := range b.refs {
		list, from = append(list, b.bytes[from:r.at], r.payload), r.at
	}
	if from < len(b.bytes) {
		list = append(list, b.bytes[from:])
	}
	b.segments = list
	return list
}

// after gives b up for a batch with no references, and without the first n bytes.
func (b *batch) after(n int) *batch {
	if b == nil || n == 0 && len(b.refs) == 0 {
		return b
	}
	rest := batches.Get().(*batch)
	for _, p := range b.inOrder() {
		skipped := min(n, len(p))
		rest.bytes, n = append(rest.bytes, p[skipped:]...), n-skipped
	}
	b.recycle()
	return rest
}

// recycle may be called on nil.
func (b *batch) recycle() {
	if b == nil {
		return
	}
	for _, r := range b.refs {
		r.in.release()
	}
	if cap(b.bytes) <= keptBatch {
		clear(b.refs)
		clear(b.segments)
		b.bytes, b.refs, b.refBytes, b.segments = b.bytes[:0], b.refs[:0], 0, b.segments[:0]
		batches.Put(b)
	}
}
