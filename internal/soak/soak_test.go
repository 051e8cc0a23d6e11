package soak

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testnode"
)

const (
	// rounds divide the run. The first warms the caches and sets the baseline.
	rounds       = 5
	memoryCapKiB = 512 << 10
)

// activity does one piece of work, and is called again after its pause.
type activity struct {
	pause time.Duration
	act   func()
}

// soak is what the kinds of traffic share.
type soak struct {
	*testing.T
	node *testnode.Node

	mu     sync.Mutex
	counts map[string]int
}

func TestNodeStaysCorrectAndFlatUnderFaults(t *testing.T) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("SBIPROXY_SOAK"), "4s"))
	if err != nil {
		t.Fatalf("SBIPROXY_SOAK: %v", err)
	}
	s := &soak{T: t, node: newNode(t), counts: map[string]int{}}
	relay, embedded := newRelayTraffic(s), newEmbeddedTraffic(s)
	s.node.Configure(settings + embedded.settings + relay.sets())
	s.node.Start()
	activities := slices.Concat(relay.activities(), embedded.activities())

	var baseline usage
	for round := 1; round <= rounds && !t.Failed(); round++ {
		s.keepBusy(length/rounds, activities)
		embedded.audit()
		if round == 1 {
			baseline = s.usage()
		}
		t.Logf("round %d: %v", round, s.usageNear(baseline))
	}
	s.requireCoverage(slices.Concat(relay.expected(), embedded.expected()), activities)
	embedded.audit()
	for _, name := range slices.Sorted(maps.Keys(s.counts)) {
		t.Logf("%9d %s", s.counts[name], name)
	}
	s.node.Stop()
	if log := s.node.Log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
		t.Error("the node reported a race or a panic")
	}
}

// settings keep the caches small, so that they are full after the first round.
const settings = `
inspect: enforce
pprof: true
limits: {owners: 128, redirects: 32, buffers: 64MiB}
health: {probeInterval: 100ms}
`

// newNode runs under the memory cap or, if the test does, under the race
// detector, whose shadow memory no cap allows.
func newNode(t *testing.T) *testnode.Node {
	n := testnode.New(t)
	if !raceDetector {
		n.Wrapper = []string{"sh", "-c", fmt.Sprintf(`ulimit -d %d; exec "$@"`, memoryCapKiB), "sh"}
		return n
	}
	n.Binary = filepath.Join(t.TempDir(), "sbiproxy")
	build := exec.CommandContext(t.Context(), "go", "build", "-race", "-buildvcs=false", "-o", n.Binary, testenv.Root(t))
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return n
}

func (s *soak) keepBusy(length time.Duration, activities []activity) {
	ctx, cancel := context.WithTimeout(s.Context(), length)
	defer cancel()
	var all sync.WaitGroup
	for _, a := range activities {
		all.Go(func() {
			for ctx.Err() == nil && !s.Failed() {
				a.act()
				select {
				case <-time.After(a.pause):
				case <-ctx.Done():
				}
			}
		})
	}
	all.Wait()
}

func (s *soak) count(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts[fmt.Sprintf(format, args...)]++
}

// requireCoverage goes on, on a slow machine, until each outcome has been seen.
func (s *soak) requireCoverage(outcomes []string, activities []activity) {
	for extra := 0; !s.Failed(); extra++ {
		s.mu.Lock()
		outcomes = slices.DeleteFunc(outcomes, func(name string) bool { return s.counts[name] > 0 })
		s.mu.Unlock()
		if len(outcomes) == 0 {
			return
		}
		if extra == 30 {
			s.Errorf("never seen: %q", outcomes)
		}
		s.keepBusy(time.Second, activities)
	}
}
