package bench

import (
	"flag"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

var (
	contestRounds = flag.Int("rounds", 9, "interleaved runs of each proxy, of which the median counts")
	baseline      = flag.String("baseline", "", "another sbiproxy `binary` to compare with, in BenchmarkCentre and BenchmarkShapes (which takes a list with commas)")
	contestLength = flag.Duration("round", 250*time.Millisecond, "about how long one run lasts")
)

// The base case.
const (
	baseConns       = 8
	baseStreams     = 32
	baseSubscribers = 1000
)

// leastPerConn keeps the connections that h2load opens for each run a small part of its cost.
const leastPerConn = 100

// entrant is a contender with the load that drives it, and its results.
type entrant struct {
	contender
	load  func(requests int)
	least int       // requests in one run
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
		_, rate := e.measure(b, 4000)
		requests[i] = max(2000, e.least, int(rate*contestLength.Seconds()))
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
func h2load(b *testing.B, s shape, addr string, secure bool) func(requests int) {
	scheme := "http://"
	if secure {
		scheme = "https://"
	}
	var uris strings.Builder
	for i := range baseSubscribers {
		fmt.Fprintln(&uris, scheme+addr+s.path(i))
	}
	args := []string{"-c", strconv.Itoa(s.conns), "-m", strconv.Itoa(s.streams), "--tls13-ciphers=TLS_AES_128_GCM_SHA256",
		"-i", writeFile(b, "uris", uris.String())}
	if s.body != "" {
		args = append(args, "-d", writeFile(b, "body", s.body))
	}
	for _, f := range s.header() {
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

// sideBySide puts a load before each proxy and two nghttpd behind it. The others
// are compared with the first, and any beyond the second with that too.
func sideBySide(b *testing.B, s shape, cert *benchCertificate, starters ...contenderStarter) {
	testenv.Program(b, "h2load")
	set := upstream{s.nfType, startNghttpds(b, s.workload, baseSubscribers, cert), cert}
	var entrants []*entrant
	for _, start := range starters {
		c := start(b, set)
		entrants = append(entrants, &entrant{contender: c, load: s.load(b, c.addr, set), least: leastPerConn * s.conns})
	}
	contest(b, entrants)
	others := map[string]*entrant{}
	for i, e := range entrants {
		e.report(b, others)
		if i < 2 {
			others["x-"+e.name] = e
		}
	}
}

func BenchmarkSideBySide(b *testing.B) {
	sms := baseShape(smsWorkload)
	b.Run("NIDD", func(b *testing.B) { sideBySide(b, baseShape(niddWorkload), nil, contendHAProxy, contendSbiproxy) })
	b.Run("TLS", func(b *testing.B) { sideBySide(b, sms, newBenchCertificate(b), contendHAProxy, contendSbiproxy) })
	b.Run("others", func(b *testing.B) {
		sideBySide(b, sms, nil, contendHAProxy, contendNghttpx, contendInGo("ReverseProxy"), contendInGo("TCP-relay"))
	})
}
