package soak

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

const (
	// rounds divide the run. The first warms the caches and sets the baseline.
	rounds       = 5
	memoryCapKiB = 512 << 10
	// historyCap is what each of the history's two tables may hold under the settings, with its slack.
	historyCap = 1100
)

// activity does one piece of work, and is called again after its pause.
type activity struct {
	pause time.Duration
	act   func()
}

// traffic is one kind of load.
type traffic interface {
	activities() []activity
	// audit checks what has happened since it was last called, with the load off.
	audit()
	// expected names the outcomes without which the run has proved too little.
	expected() []string
}

// soak is what the kinds of traffic share.
type soak struct {
	*testing.T
	node       *testnode.Node
	kinds      []traffic
	activities []activity

	mu     sync.Mutex
	counts map[string]int
}

func TestNodeStaysCorrectAndFlatUnderFaults(t *testing.T) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("SBIPROXY_SOAK"), "4s"))
	if err != nil {
		t.Fatalf("SBIPROXY_SOAK: %v", err)
	}
	// An SMSF submits to one centre, so the simulated one and the embedded one each have a node.
	var nodes sync.WaitGroup
	for name, prepare := range map[string]func(*soak) string{"proxy": prepareProxy, "centre": prepareCentre} {
		nodes.Go(func() { t.Run(name, func(t *testing.T) { run(t, length, prepare) }) })
	}
	nodes.Wait()
}

// prepareProxy chooses the kinds of traffic, and returns the settings that they need.
func prepareProxy(s *soak) string {
	relay, texts := newRelayTraffic(s), newTextTraffic(s)
	s.kinds = []traffic{relay, texts, newPacketTraffic(s, texts.lab)}
	return texts.settings + relay.sets()
}

func prepareCentre(s *soak) string {
	phones := newPhoneTraffic(s)
	api, binds := newAPITraffic(phones), newBindTraffic(phones)
	s.kinds = []traffic{phones, api, binds}
	return fmt.Sprintf(centreSettings, phones.gateway, lab.IMSDomain, phones.ims.Address(), binds.address, keepStatus, api.webhook.URL) + phones.sets
}

func run(t *testing.T, length time.Duration, prepare func(*soak) string) {
	s := &soak{T: t, node: newNode(t), counts: map[string]int{}}
	s.node.Configure(settings + prepare(s))
	s.node.Start()
	for _, kind := range s.kinds {
		s.activities = append(s.activities, kind.activities()...)
	}

	var baseline usage
	for round := 1; round <= rounds && !t.Failed(); round++ {
		if s.round(length / rounds); round == 1 {
			s.requireCoverage()
			baseline = s.usage()
		}
		t.Logf("round %d: %v", round, s.usageNear(baseline))
	}
	s.checkHistory()
	s.logCounts()
	s.node.Stop()
	if log := s.node.Log(); strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
		t.Error("the node reported a race or a panic")
	}
}

// settings keep the caches small, so that they are full after the first round.
// Whatever else keeps the machine busy must not make the node shed.
const settings = `
inspect: enforce
pprof: true
overload: {maxLag: 0s}
limits: {owners: 128, redirects: 32, buffers: 64MiB}
health: {probeInterval: 100ms}
history: {maxEntries: 1000, maxRequests: 1000, text: true}
`

// newNode runs under the memory cap or, if the test does, under the race
// detector, whose shadow memory no cap allows.
func newNode(t *testing.T) *testnode.Node {
	n := testnode.New(t)
	if !raceDetector {
		n.Wrapper = []string{"/bin/sh", "-c", fmt.Sprintf(`ulimit -d %d; exec "$@"`, memoryCapKiB), "sh"}
		return n
	}
	n.Binary = filepath.Join(t.TempDir(), "sbiproxy")
	// With the flags of .ci/run, so that its compiled packages serve.
	build := exec.CommandContext(t.Context(), "go", "build", "-race", "-gcflags=all=-dwarf=false", "-buildvcs=false", "-o", n.Binary, testenv.Root(t))
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return n
}

func (s *soak) round(length time.Duration) {
	ctx, cancel := context.WithTimeout(s.Context(), length)
	defer cancel()
	var all sync.WaitGroup
	for _, a := range s.activities {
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
	for _, kind := range s.kinds {
		kind.audit()
	}
}

// unreliable loses one request in a hundred, and one answer.
func (s *soak) unreliable(peers sbi.Handler) (apiRoot string) {
	var calls atomic.Uint64
	return sbihttp.Start(s, sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) (resp *sbi.Message) {
		turn := calls.Add(1) % 101
		if turn != 50 {
			resp = peers.ServeSBI(ctx, req)
		}
		if turn == 50 || turn == 100 {
			s.count(callReset)
			panic(http.ErrAbortHandler)
		}
		return resp
	})).APIRoot()
}

const callReset = "embedded NF's call reset"

func (s *soak) checkHistory() {
	s.retry("reading the history", func() error {
		_, download := s.node.Call("GET", "/api/history?format=jsonl", "")
		if entries := strings.Count(download, `"direction"`); entries == 0 || entries > 2*historyCap {
			return fmt.Errorf("it has %d entries: %.200s", entries, download)
		}
		return nil
	})
	if dropped := s.metrics().sum("sbiproxy_history_dropped_total"); dropped > 0 {
		s.Errorf("the history has dropped %.0f entries", dropped)
	}
}

// retry is for a step that a fault may hit, and that is safe to repeat.
func (s *soak) retry(what string, step func() error) {
	for limit := time.Now().Add(30 * time.Second); ; time.Sleep(10 * time.Millisecond) {
		if err := step(); err == nil {
			return
		} else if time.Now().After(limit) {
			s.Errorf("%s: %v", what, err)
			return
		}
	}
}

func (s *soak) count(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.counts[fmt.Sprintf(format, args...)]++
}

func (s *soak) logCounts() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, name := range slices.Sorted(maps.Keys(s.counts)) {
		s.Logf("%9d %s", s.counts[name], name)
	}
}

// requireCoverage goes on, on a slow machine, until each outcome has been seen.
// The node has then opened the connections that belong in the baseline.
func (s *soak) requireCoverage() {
	var outcomes []string
	for _, kind := range s.kinds {
		outcomes = append(outcomes, kind.expected()...)
	}
	for extra := 0; !s.Failed(); extra++ {
		s.mu.Lock()
		outcomes = slices.DeleteFunc(outcomes, func(name string) bool { return s.counts[name] > 0 })
		s.mu.Unlock()
		if len(outcomes) == 0 {
			return
		}
		if extra == 60 {
			s.Errorf("never seen: %q", outcomes)
		}
		s.round(time.Second)
	}
}
