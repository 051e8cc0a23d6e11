package h2

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
)

const (
	// A free list keeps at most freeBuffers, none larger than largestFree, and all
	// lists together at most freeBytes.
	freeBuffers = 64
	largestFree = 1 << 20
	freeBytes   = 32 << 20
	// bufferStep is what a buffer's size is a multiple of.
	bufferStep = 2 << 10
)

// buffer holds a body of more than keptBody bytes, which does not change once it
// is whole. The stream that has received it holds one reference. Whatever sends it
// on takes another in place of a copy, and the last to let go frees it for reuse.
type buffer struct {
	bytes []byte
	refs  atomic.Int32
	home  *freeList
}

// freeList is not a sync.Pool, which would keep the peak of every size.
type freeList struct {
	mu      sync.Mutex
	buffers []*buffer // the last is the most recently used
	bytes   int
	_       percpu.Pad
}

var (
	freeLists [percpu.MaxShards]freeList
	// buffers finds each one that is in use or free by the address of its first
	// byte, so that a body can pass through the proxy as a plain slice.
	buffers sync.Map
)

// newBuffer returns one with room for size bytes, and for at most a quarter more.
func newBuffer(size int) *buffer {
	list := &freeLists[percpu.Shard()]
	b := list.take(size)
	if b == nil {
		b = &buffer{bytes: make([]byte, (size+bufferStep-1)/bufferStep*bufferStep), home: list}
		buffers.Store(&b.bytes[0], b)
	}
	b.refs.Store(1)
	return b
}

// bufferOf returns the buffer that body begins, or nil. It takes no reference.
func bufferOf(body []byte) *buffer {
	if len(body) <= keptBody {
		return nil
	}
	found, _ := buffers.Load(&body[0])
	b, _ := found.(*buffer)
	return b
}

func (b *buffer) retain() *buffer {
	b.refs.Add(1)
	return b
}

// release drops a reference. b may be nil.
func (b *buffer) release() {
	if b != nil && b.refs.Add(-1) == 0 {
		b.home.put(b)
	}
}

func (l *freeList) take(size int) *buffer {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, b := range slices.Backward(l.buffers) {
		if n := len(b.bytes); n >= size && n <= size+size/4 {
			l.buffers, l.bytes = slices.Delete(l.buffers, i, i+1), l.bytes-n
			return b
		}
	}
	return nil
}

func (l *freeList) put(b *buffer) {
	if len(b.bytes) > largestFree {
		buffers.Delete(&b.bytes[0])
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.buffers, l.bytes = append(l.buffers, b), l.bytes+len(b.bytes)
	for len(l.buffers) > freeBuffers || l.bytes > freeBytes/percpu.Shards {
		oldest := l.buffers[0]
		l.buffers, l.bytes = slices.Delete(l.buffers, 0, 1), l.bytes-len(oldest.bytes)
		buffers.Delete(&oldest.bytes[0])
	}
}
