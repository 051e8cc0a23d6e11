package cluster

import (
	"flag"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testset"
)

// The seed fixes the order of the faults and their victims. Where in a transfer
// one strikes is left to the machine.
var (
	seed   = flag.Uint64("seed", 1, "seed of the fault tests")
	rounds = flag.Int("rounds", 1, "how often the fault tests go through their faults")
)

const shortLease = time.Second

var faults = []struct {
	name   string
	inject func(*load, *testnode.Node)
}{
	{"kill -9", func(l *load, victim *testnode.Node) {
		victim.Kill()
		l.recovered()
		if l.draw(2) == 0 { // otherwise it comes back to leases of its own
			time.Sleep(shortLease + time.Second)
		}
		victim.Start()
	}},
	{"freeze past the lease", func(l *load, victim *testnode.Node) {
		// Peers give up on the frozen node and turn to another, and it wakes to their old requests.
		l.Balancer.Patience.Store(int64(300 * time.Millisecond))
		defer l.Balancer.Patience.Store(0)
		victim.Signal(syscall.SIGSTOP)
		time.Sleep(shortLease + 1500*time.Millisecond)
		victim.Signal(syscall.SIGCONT)
	}},
	{"kill -9 and restart Redis", func(l *load, _ *testnode.Node) {
		l.Redis.Kill()
		time.Sleep(time.Duration(l.draw(int(2 * shortLease))))
		l.Redis.Start()
	}},
}

func TestFaultsLoseAndDuplicateNothing(t *testing.T) {
	t.Parallel()
	l := startLoad(t, *seed, testset.Options{
		Lease:  shortLease,
		Config: "sms: {tc1: 500ms, tr1n: 2s, tr2n: 2s}\nhealth: {probeInterval: 100ms}\ntimeouts: {request: 2s}",
		Lab:    lab.Options{TC1: 500 * time.Millisecond, TR1M: 2 * time.Second},
	})
	schedule := rand.New(rand.NewPCG(*seed, 0))
	for range *rounds {
		for _, i := range schedule.Perm(len(faults)) {
			victim := schedule.IntN(len(l.Nodes))
			t.Logf("seed %d: %s (node %d)", *seed, faults[i].name, victim)
			faults[i].inject(l, l.Nodes[victim])
			l.awaitService()
		}
	}
	if tally := l.settle(); tally["downlink buffered"] == 0 || tally["SMS refused"]+tally["SMS left open"] == 0 {
		t.Error("the load buffered nothing, or the faults disturbed nothing")
	}
}

// Its timers are long, so that only the restarts can fail a request.
func TestRollingRestartFailsNoRequest(t *testing.T) {
	t.Parallel()
	l := startLoad(t, *seed, testset.Options{Lease: 6 * time.Second, Volatile: true, Config: "nef: {maxBuffered: 256}"})
	tell := func(req, resp *sbi.Message) { t.Errorf("%s %s: %d %s", req.Method, req.Path, resp.Status, resp.Body) }
	l.Balancer.OnFailure.Store(&tell)
	schedule := rand.New(rand.NewPCG(*seed, 0))
	for range *rounds {
		for _, i := range schedule.Perm(len(l.Nodes)) {
			l.Nodes[i].Stop()
			l.Nodes[i].Start()
		}
	}
	l.awaitService()
	l.settle()
	l.Balancer.OnFailure.Store(nil)
	l.ledger.mu.Lock()
	defer l.ledger.mu.Unlock()
	for name, e := range l.ledger.entries {
		if results := l.ledger.results[e.transfer]; e.err != nil || e.arrivals != 1 || slices.Contains(results, statusUnknown) {
			t.Errorf("%s arrived %d times: %v %v", name, e.arrivals, e.err, results)
		}
	}
}
