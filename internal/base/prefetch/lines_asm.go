//go:build amd64 || arm64

package prefetch

import "unsafe"

// lines fetches the 64-byte lines that hold size bytes at p. It cannot fault.
//
//go:noescape
func lines(p unsafe.Pointer, size uintptr)
