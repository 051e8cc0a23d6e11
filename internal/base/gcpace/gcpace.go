// Package gcpace keeps the garbage collector from running all the time in a
// process that allocates fast and has a small heap.
package gcpace

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
)

const (
	// headroom is how much may be allocated between two collections. Go's default is
	// as much as is live, so that embedded NFs would spend a fifth of their time collecting.
	headroom = 32 << 20
	// leastHeap is the runtime's smallest goal for the heap at a GOGC of 100. It grows with GOGC.
	leastHeap = 4 << 20
)

var started sync.Once

// Start adjusts GOGC after each collection, for the life of the process. It does
// nothing if the environment sets GOGC. GOMEMLIMIT holds either way.
func Start() {
	if os.Getenv("GOGC") == "" {
		started.Do(func() { adjust(100) })
	}
}

func adjust(current int) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	metrics.Read(samples)
	var live uint64
	for _, s := range samples {
		live += s.Value.Uint64()
	}
	next := percent(live)
	if next != current {
		debug.SetGCPercent(next)
	}
	runtime.AddCleanup(new(*byte), adjust, next) // the next collection finds it unreachable
}

// percent is a multiple of 100, so that it seldom changes: a change stops the world.
func percent(live uint64) int { return 100 * int(max(headroom/max(live, leastHeap), 1)) }
