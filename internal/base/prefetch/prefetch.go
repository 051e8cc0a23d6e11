// Package prefetch asks the processor to start loading memory that is about to
// be used.
//
// The state of a request has left the cache by the time its answer comes, and so
// has a pooled object by the time it is used again. Fetched field by field, each
// cache line is a wait of its own; asked for together, they arrive together.
package prefetch

import "unsafe"

// Value fetches all of *p, which may be nil.
func Value[T any](p *T) { lines(unsafe.Pointer(p), unsafe.Sizeof(*p)) }

// Slice fetches the elements of s.
func Slice[T any](s []T) {
	lines(unsafe.Pointer(unsafe.SliceData(s)), uintptr(len(s))*unsafe.Sizeof(s[0]))
}

// From fetches size bytes from p on, which may be fewer or more than *p has.
func From[T any](p *T, size uintptr) { lines(unsafe.Pointer(p), size) }
