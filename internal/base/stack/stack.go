// Package stack spares short-lived goroutines the cost of growing their stacks.
package stack

// Reserve grows the stack of a new goroutine to 16 KiB in one step. Growing
// takes time for every frame, so it is cheap now; deep in a JSON decoder, and
// several times over, it was a fifth of the cost of a request to an embedded NF.
//
//go:noinline
func Reserve() {
	var frame [8 << 10]byte
	keep(frame[:])
}

//go:noinline
func keep([]byte) {}
