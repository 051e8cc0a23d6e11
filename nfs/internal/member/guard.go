package member

import (
	"errors"
	"runtime"
	"slices"
	"sync/atomic"
)

var errCallInUpdate = errors.New("a peer was called inside a store update; enqueue the call, or make it before or after")

// updateGuard tells whether the calling goroutine is inside the function of an update.
// That function closes over its caller's context, so only the stack can say.
type updateGuard struct{ running atomic.Int32 }

//go:noinline
func (g *updateGuard) run(f func()) {
	g.running.Add(1)
	defer g.running.Add(-1)
	f()
}

// guardPC is the return address that run leaves on the stack.
var guardPC = func() uintptr {
	var pc [1]uintptr
	new(updateGuard).run(func() { runtime.Callers(2, pc[:]) })
	return pc[0]
}()

func (g *updateGuard) onStack() bool {
	if g.running.Load() == 0 {
		return false
	}
	var pcs [32]uintptr
	return slices.Contains(pcs[:runtime.Callers(3, pcs[:])], guardPC)
}
