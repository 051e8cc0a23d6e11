// Package percpu spreads state that every request changes over the processors,
// so that they do not contend for one lock or one cache line.
package percpu

import (
	"runtime"
	_ "unsafe" // for go:linkname
)

// MaxShards is the length of an array that Shard indexes. Further processors share its elements.
const MaxShards = 16

// Shards is how many of those elements are in use.
var Shards = min(runtime.GOMAXPROCS(0), MaxShards)

// Pad keeps the field before it and the field after it out of one cache line.
type Pad [64]byte

// Shard returns the shard of the processor that runs the caller. It is only a
// hint: the caller may move at any time, so a shard still needs a lock or atomics.
func Shard() int {
	if Shards == 1 {
		return 0
	}
	return processor()
}

func processor() int {
	id := procPin()
	procUnpin()
	if id >= Shards {
		id %= Shards
	}
	return id
}

// The runtime keeps these two for outside use (go.dev/issue/67401).

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()
