package bench

import (
	"flag"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

var (
	contestRounds = flag.Int("rounds", 9, "interleaved runs of each proxy, of which the median counts")
	baseline      = flag.String("baseline", "", "another sbiproxy `binary` to compare with, in BenchmarkBaseline and BenchmarkCentre (where the default is this checkout's)")
	contestLength = flag.Duration("round", 250*time.Millisecond, "about how long one run lasts")
)

// The base case.
const (
	baseConns       = 8
	baseStreams     = 32
	baseSubscribers = 1000
)

// entrant is a contender with the load that drives it, and its results.
type entrant struct {
	contender
	load  func(requests int)
	costs []float64 // CPU nanoseconds per request
	rates []float64
}

func (e *entrant) measure(b *testing.B, requests int) (cost, rate float64) {
	cpu, begin := cpuTime(b, e.pid), time.Now()
	e.load(requests)
	return float64(cpuTime(b, e.pid)-cpu) / float64(requests), float64(requests) / time.Since(begin).Seconds()
}

// contest warms the entrants up and then runs them in turn, so that a change in
// the machine's speed touches all alike.
func contest(b *testing.B, entrants []*entrant) {
	requests := make([]int, len(entrants))
	for i, e := range entrants {
		e.load(4000)
		_, rate := e.measure(b, 10000)
		requests[i] = max(2000, int(rate*contestLength.Seconds()))
	}
	for range *contestRounds {
		for i, e := range entrants {
			cost, rate := e.measure(b, requests[i])
			e.costs, e.rates = append(e.costs, cost), append(e.rates, rate)
		}
	}
}

// reportLine prints figures that were measured elsewhere as one benchmark line.
func reportLine(b *testing.B, name string, figures map[string]float64) {
	b.Run(name, func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		for unit, value := range figures {
			b.ReportMetric(value, unit)
		}
	})
}

// report compares each run with the others' runs of the same round, under the names given.
func (e *entrant) report(b *testing.B, others map[string]*entrant) {
	figures := map[string]float64{"cpu-ns/req": median(e.costs), "req/s": median(e.rates)}
	for name, other := range others {
		var ratios []float64
		for round, cost := range e.costs {
			ratios = append(ratios, cost/other.costs[round])
		}
		figures[name] = median(ratios)
	}
	reportLine(b, e.name, figures)
}

// h2load returns a load on addr that fails the benchmark if one request fails.
func h2load(b *testing.B, w workload, addr string, secure bool) func(requests int) {
	scheme := "http://"
	if secure {
		scheme = "https://"
	}
	var uris strings.Builder
	for i := range baseSubscribers {
		fmt.Fprintln(&uris, scheme+addr+w.path(i))
	}
	args := []string{"-c", strconv.Itoa(baseConns), "-m", strconv.Itoa(baseStreams), "--tls13-ciphers=TLS_AES_128_GCM_SHA256",
		"-i", writeFile(b, "uris", uris.String()), "-d", writeFile(b, "body", w.body)}
	for _, f := range w.header() {
		args = append(args, "-H", f.Name+": "+f.Value)
	}
	return func(requests int) {
		out, err := command(b, loadCore, "h2load", append(args, "-n", strconv.Itoa(requests))...).CombinedOutput()
		if err != nil || !strings.Contains(string(out), fmt.Sprintf(" %d succeeded", requests)) ||
			!strings.Contains(string(out), fmt.Sprintf("status codes: %d 2xx", requests)) {
			b.Fatalf("h2load: %v\n%s", err, out)
		}
	}
}

// sideBySide puts h2load before each proxy and two nghttpd behind it. The first
// is the one that the others are compared with.
func sideBySide(b *testing.B, w workload, cert *benchCertificate, starters ...contenderStarter) {
	testenv.Program(b, "h2load")
	set := upstream{w.nfType, startNghttpds(b, w, baseSubscribers, cert), cert}
	var entrants []*entrant
	for _, start := range starters {
		c := start(b, set)
		entrants = append(entrants, &entrant{contender: c, load: h2load(b, w, c.addr, cert != nil)})
	}
	contest(b, entrants)
	for _, e := range entrants {
		e.report(b, map[string]*entrant{"x-HAProxy": entrants[0]})
	}
}

func BenchmarkSideBySide(b *testing.B) {
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) { sideBySide(b, w, nil, contendHAProxy, contendSbiproxy) })
	}
	b.Run("TLS", func(b *testing.B) {
		sideBySide(b, smsWorkload, newBenchCertificate(b), contendHAProxy, contendSbiproxy)
	})
	b.Run("others", func(b *testing.B) {
		sideBySide(b, smsWorkload, nil, contendHAProxy, contendNghttpx, contendInGo("ReverseProxy"), contendInGo("TCP-relay"))
	})
}

// BenchmarkBaseline compares this checkout with the binary that -baseline names.
func BenchmarkBaseline(b *testing.B) {
	if *baseline == "" {
		b.Skip("this needs -baseline")
	}
	testenv.Program(b, "h2load")
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			set := upstream{w.nfType, startNghttpds(b, w, baseSubscribers, nil), nil}
			old := testnode.New(b)
			old.Binary, old.Wrapper = *baseline, proxyCore.wrapper()
			old.Configure(relayConfig(set))
			old.Start()
			var entrants []*entrant
			for _, c := range []contender{{"baseline", old.SBI, old.PID()}, contendSbiproxy(b, set)} {
				entrants = append(entrants, &entrant{contender: c, load: h2load(b, w, c.addr, false)})
			}
			contest(b, entrants)
			for _, e := range entrants {
				e.report(b, map[string]*entrant{"x-baseline": entrants[0]})
			}
		})
	}
}
