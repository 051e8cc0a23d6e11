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

// pace is a GOGC and a GOMEMLIMIT.
type pace struct {
	percent int
	limit   int64
}

// Start adjusts GOGC after each collection, for the life of the process. It does
// nothing if the environment sets GOGC. GOMEMLIMIT holds either way.
func Start() {
	if os.Getenv("GOGC") == "" {
		started.Do(func() {
			given := pace{100, debug.SetMemoryLimit(-1)}
			adjust(given, given)
		})
	}
}

func adjust(given, current pace) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	size := func(i int) uint64 { return samples[i].Value.Uint64() }
	next := given
	if next.percent = percent(size(0) + size(1) + size(2)); next.percent > given.percent {
		// On a saturated core the next adjustment can come late, and GOGC would meanwhile
		// multiply a heap that has grown. The runtime keeps to a limit by itself.
		next.limit = min(given.limit, int64((size(3)-size(4))/headroom+3)*headroom)
	}
	if next.percent != current.percent {
		debug.SetGCPercent(next.percent)
	}
	if next.limit != current.limit {
		debug.SetMemoryLimit(next.limit)
	}
	runtime.AddCleanup(new(*byte), func(now pace) { adjust(given, now) }, next) // the next collection finds it unreachable
}

// percent is a multiple of 100, so that it seldom changes: a change stops the world.
func percent(live uint64) int { return 100 * int(max(headroom/max(live, leastHeap), 1)) }
