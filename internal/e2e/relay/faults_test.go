// The race detector would watch only the test's own peers, and not the binary.
//go:build !race

package relay

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

var (
	seed   = flag.Uint64("relay.seed", 1, "decides the order of the faults, and each consumer's requests")
	rounds = flag.Int("relay.rounds", 1, "how many times each fault strikes")
	only   = flag.String("relay.fault", "", "run only the faults whose name contains this")
	skip   = flag.String("relay.skip", "", "leave out the faults whose name contains this")
	other  = flag.String("relay.binary", "", "test this sbiproxy in place of the checkout's")
)

// fault is something that happens while the consumers send. It ends when strike
// has returned and every route serves again.
type fault struct {
	name string
	// harms says what it may do to a route. It must do nothing to any other.
	harms  map[*route]harm
	strike func()
}

// network is the node, with its consumers and producers.
type network struct {
	t         *testing.T
	ledger    *ledger
	node      *testnode.Node
	consumers []*consumer
	routes    []*route
	faults    []fault
	programs  []*program
	sets      []string
	reloads   int
}

func setID(n int) string { return fmt.Sprintf("set%d.smfset.5gc.mnc001.mcc001", n) }

// addSet configures an SMF set, and returns the route on which the node selects from it.
func (n *network) addSet(name string, producers []string, addresses ...string) *route {
	var instances []string
	for i, address := range addresses {
		instances = append(instances, fmt.Sprintf("{id: 5a7c1f0e-0000-4000-8000-%06d%06d, apiRoot: 'http://%s'}", len(n.sets), i, address))
	}
	r := &route{name: name, header: sbi.HeaderDiscoverySetID, value: setID(len(n.sets)), path: "/nsmf-pdusession/v1/sm-contexts", producers: producers}
	n.sets = append(n.sets, fmt.Sprintf("- {id: %s, nfType: SMF, instances: [%s]}\n", r.value, strings.Join(instances, ", ")))
	n.routes = append(n.routes, r)
	return r
}

func (n *network) addFault(name string, harms map[*route]harm, strike func()) {
	if strings.Contains(name, *only) && (*skip == "" || !strings.Contains(name, *skip)) {
		n.faults = append(n.faults, fault{name, harms, strike})
	}
}

// configure is generous with time, so that a busy machine fails no request. Each
// reload changes how producers are dialled, which replaces the connections.
func (n *network) configure() {
	n.node.Configure(fmt.Sprintf(`store: memory
overload: {maxLag: 0s}
priority: {maxWait: 1m, standingWait: 1m}
timeouts: {request: 1m, read: 1m, write: 1m, shutdown: 1m, dial: %ds}
sets:
%s`, 20+n.reloads%2, strings.Join(n.sets, "")))
}

// await lets each of the routes serve some more requests.
func (n *network) await(more int64, routes ...*route) {
	n.t.Helper()
	goals := map[*route]int64{}
	for _, r := range routes {
		goals[r] = r.served.Load() + more
	}
	for r, goal := range goals {
		testenv.Eventually(n.t, fmt.Sprintf("the route %q serves", r.name), func() bool { return r.served.Load() >= goal })
	}
}

// burst sends POSTs all at once, over HTTP/2.
func (n *network) burst(r *route, count, size int) {
	var all sync.WaitGroup
	for range count {
		all.Go(func() {
			n.consumers[0].send(&call{route: r, method: http.MethodPost, size: size, answerSize: size, wantStatus: http.StatusOK})
		})
	}
	all.Wait()
}

// addGoSet adds two net/http producers that do not share their contexts.
func (n *network) addGoSet() {
	a, b := startProducer(n.t, "a", n.ledger), startProducer(n.t, "b", n.ledger)
	either := n.addSet("net/http", []string{"a", "b"}, a.address, b.address)
	named := &route{
		name: "a context of one instance", header: sbi.HeaderTargetAPIRoot, value: "http://" + a.address,
		path: "/nsmf-pdusession/v1/sm-contexts/1/modify", producers: []string{"a"},
	}
	n.routes = append(n.routes, named)
	n.addFault("a producer restarts", map[*route]harm{named: refused}, func() {
		a.stop()
		n.await(20, either)
		a.start()
	})
	n.addFault("a producer crashes", map[*route]harm{named: lost, either: lost}, func() {
		a.kill()
		n.await(20, either)
		a.start()
	})
	n.addFault("a producer recycles its connections", nil, func() {
		a.recycling.Store(true)
		n.await(100, named)
		a.recycling.Store(false)
	})
	n.addFault("a producer answers 500", nil, func() {
		var all sync.WaitGroup
		for range 60 {
			all.Go(func() {
				n.consumers[0].send(&call{route: named, method: http.MethodPost, wantStatus: http.StatusInternalServerError})
			})
		}
		all.Wait()
	})
	n.addFault("many large bodies are read in pieces", nil, func() {
		for range 10 {
			n.burst(named, 20, 120_000)
		}
	})
}

func (n *network) addMiddlebox() {
	box := startMiddlebox(n.t, startProducer(n.t, "behind the middlebox", n.ledger).address)
	r := n.addSet("middlebox", []string{"behind the middlebox"}, box.address)
	n.addFault("a middlebox resets its connections", map[*route]harm{r: lost}, box.reset)
	n.addFault("a middlebox forgets its connections", map[*route]harm{r: lost}, func() {
		box.forget()
		testenv.Eventually(n.t, "the node has given up the forgotten connections", box.abandoned)
	})
}

// withProgram leaves out the part of the network whose program is missing, and says so.
func (n *network) withProgram(name string, add func(path string)) {
	if path, err := exec.LookPath(name); err == nil {
		add(path)
	} else {
		n.t.Run(name, func(t *testing.T) { testenv.Program(t, name) })
	}
}

func (n *network) addPrograms() {
	n.withProgram("nginx", func(path string) {
		p := startNginx(n.t, path, startProducer(n.t, "behind nginx", n.ledger).address)
		r := n.addSet("nginx", []string{"behind nginx"}, p.address)
		n.addFault("nginx reloads", nil, func() {
			// Now and then the old worker of nginx 1.22 exits in the middle of an answer, and logs that.
			const aborted = "left in connection"
			before := p.logged(aborted)
			if p.reload(syscall.SIGHUP); p.logged(aborted) > before {
				n.t.Log("nginx aborted a connection as it reloaded")
				n.ledger.wasAbrupt(r)
			}
		})
		n.addFault("nginx recycles its connections in a burst", nil, func() { n.burst(r, 400, 500) })
	})
	n.withProgram("haproxy", func(path string) {
		origin := startProducer(n.t, "behind HAProxy", n.ledger)
		p := startHAProxy(n.t, path, origin.address)
		r := n.addSet("HAProxy", []string{"behind HAProxy"}, p.address)
		n.addFault("HAProxy reloads", nil, func() { p.reload(syscall.SIGUSR2) })
		// HAProxy resets these with REFUSED_STREAM, although its server has had them.
		n.addFault("the producer behind HAProxy hangs up on requests that it has processed", map[*route]harm{r: lost}, func() {
			origin.hangUps.Store(3)
			testenv.Eventually(n.t, "the producer has hung up", func() bool { return origin.hangUps.Load() <= 0 })
			n.await(10, r)
		})
	})
	n.withProgram("nghttpd", func(path string) {
		p := startNghttpd(n.t, path, n.ledger)
		r := n.addSet("nghttpd", []string{"nghttpd"}, p.address)
		r.echoes, n.programs = true, append(n.programs, p)
		n.addFault("nghttpd crashes", map[*route]harm{r: lost}, func() { p.kill(); p.start() })
	})
}

func (n *network) everywhere(h harm) map[*route]harm {
	harms := map[*route]harm{}
	for _, r := range n.routes {
		harms[r] = h
	}
	return harms
}

func (n *network) addNodeFaults() {
	n.addFault("the node reloads", nil, func() {
		n.reloads++
		n.configure()
		if status, body := n.node.Call(http.MethodPost, "/api/reload", ""); status != http.StatusOK {
			n.t.Errorf("the reload got %d %s", status, body)
		}
	})
	n.addFault("the node restarts", n.everywhere(refused), func() { n.node.Stop(); n.node.Start() })
	n.addFault("the node crashes", n.everywhere(lost), func() { n.node.Kill(); n.node.Start() })
}

func TestNoRequestIsDuplicatedMisdeliveredOrNeedlesslyFailed(t *testing.T) {
	n := &network{t: t, ledger: &ledger{open: map[*call]bool{}}, node: testnode.New(t)}
	if *other != "" {
		n.node.Binary = *other
	}
	n.addGoSet()
	n.addMiddlebox()
	n.addPrograms()
	n.addNodeFaults()
	n.configure()
	n.node.Start()
	n.consumers = []*consumer{newConsumer(n.node.APIRoot(), n.ledger, true), newConsumer(n.node.APIRoot(), n.ledger, false)}

	ctx, stop := context.WithCancel(t.Context())
	var load sync.WaitGroup
	for i, r := range n.routes {
		for j, from := range []*consumer{n.consumers[0], n.consumers[0], n.consumers[1]} {
			load.Go(func() { from.load(ctx, r, rand.New(rand.NewPCG(*seed, uint64(i<<8|j)))) })
		}
	}
	defer func() {
		if stop(); t.Failed() { // requests may hang
			n.ledger.announce("the test ends", n.everywhere(lost))
			n.node.Kill()
		}
		load.Wait()
		for _, p := range n.programs {
			p.kill() // the ledger then has all its log
		}
		n.ledger.audit(t)
	}()

	random := rand.New(rand.NewPCG(*seed, 1<<32))
	n.await(20, n.routes...)
	for range *rounds {
		for _, i := range random.Perm(len(n.faults)) {
			f := n.faults[i]
			n.ledger.announce(f.name, f.harms)
			f.strike()
			n.await(10, n.routes...)
			n.ledger.announce("", nil)
			n.await(10, n.routes...)
		}
	}
}
