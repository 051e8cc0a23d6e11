package soak

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// usage is what the node holds while it is idle.
type usage struct{ goroutines, descriptors, heap, buffered float64 }

func (u usage) String() string {
	return fmt.Sprintf("%.0f goroutines, %.0f descriptors, %.1f MiB of heap, %.0f bytes buffered", u.goroutines, u.descriptors, u.heap/(1<<20), u.buffered)
}

// near allows for connections that come and go, and for metrics of outcomes
// that the first round did not meet. It does not widen with the run's length.
func (u usage) near(baseline usage) bool {
	const connections = 12
	return u.descriptors <= baseline.descriptors+connections && u.goroutines <= baseline.goroutines+2*connections &&
		u.heap <= baseline.heap+4<<20 && u.buffered == 0
}

func (s *soak) usage() usage {
	for range 2 { // a pool gives up its buffers at the second collection
		s.node.Call("GET", "/debug/pprof/heap?gc=1", "")
	}
	_, metrics := s.node.Call("GET", "/metrics", "")
	read := func(name string) float64 {
		_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
		text, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			s.Fatalf("reading the metric %s: %v", name, err)
		}
		return value
	}
	return usage{read("go_goroutines"), read("process_open_fds"), read("go_memstats_heap_alloc_bytes"), read("sbiproxy_buffered_bytes")}
}

// usageNear gives the last transfers time to end, and fails if usage stays high.
func (s *soak) usageNear(baseline usage) usage {
	u := s.usage()
	for limit := time.Now().Add(20 * time.Second); !u.near(baseline); u = s.usage() {
		if time.Now().After(limit) {
			_, stacks := s.node.Call("GET", "/debug/pprof/goroutine?debug=1", "")
			s.Errorf("the node holds %v, after %v at first\n%s", u, baseline, stacks)
			break
		}
		time.Sleep(200 * time.Millisecond)
	}
	return u
}
