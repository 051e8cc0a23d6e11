package bench

import (
	"os/exec"
	"testing"
	"time"
)

// scaleCase is the base case with one of its numbers raised.
type scaleCase struct {
	name                                   string
	conns, streams, subscribers, instances int
	// tenfold is set where that number is ten times the one in the case before.
	tenfold bool
}

var scaleCases = []scaleCase{
	{"base", baseConns, baseStreams, baseSubscribers, 2, false},
	{"100-connections", 100, 1, baseSubscribers, 2, false},
	{"1000-connections", 1000, 1, baseSubscribers, 2, true},
	{"100000-subscribers", baseConns, baseStreams, 100_000, 2, false},
	{"1000000-subscribers", baseConns, baseStreams, 1_000_000, 2, true},
	{"10-instances", baseConns, baseStreams, baseSubscribers, 10, false},
	{"100-instances", baseConns, baseStreams, baseSubscribers, 100, true},
}

// contendersAtHand returns sbiproxy, and HAProxy if it is installed.
func contendersAtHand() []contenderStarter {
	if _, err := exec.LookPath("haproxy"); err != nil {
		return []contenderStarter{contendSbiproxy}
	}
	return []contenderStarter{contendSbiproxy, contendHAProxy}
}

func (s scaleCase) enter(b *testing.B, start contenderStarter) (*entrant, *generator) {
	w := smsWorkload
	c := start(b, upstream{nfType: w.nfType, addrs: startProducers(b, w, s.instances)})
	g := newGenerator(b, c.addr, w, s.conns, s.subscribers)
	return &entrant{contender: c, load: func(requests int) { g.closedLoop(requests, s.streams) }}, g
}

// BenchmarkScale shows how each proxy's cost grows from its own base case, and
// from a tenth of the raised number.
func BenchmarkScale(b *testing.B) {
	pinSelf(b)
	var entrants []*entrant
	for _, start := range contendersAtHand() {
		for _, s := range scaleCases {
			e, _ := s.enter(b, start)
			e.name += "/" + s.name
			e.load(s.subscribers) // each has been seen before the clock starts
			entrants = append(entrants, e)
		}
	}
	contest(b, entrants)
	for i, e := range entrants {
		others := map[string]*entrant{"x-base": entrants[i-i%len(scaleCases)]}
		if scaleCases[i%len(scaleCases)].tenfold {
			others["x-tenth"] = entrants[i-1]
		}
		e.report(b, others)
	}
}

// BenchmarkLatency offers both proxies half of HAProxy's peak rate, open loop.
func BenchmarkLatency(b *testing.B) {
	pinSelf(b)
	haproxy, toHAProxy := scaleCases[0].enter(b, contendHAProxy)
	sbiproxy, toSbiproxy := scaleCases[0].enter(b, contendSbiproxy)
	entrants, generators := []*entrant{haproxy, sbiproxy}, []*generator{toHAProxy, toSbiproxy}
	contest(b, entrants)
	rate := median(haproxy.rates) / 2

	var p50, p99 [2][]time.Duration
	for range *contestRounds {
		for i, g := range generators {
			latencies := g.openLoop(rate, *contestLength)
			p50[i], p99[i] = append(p50[i], median(latencies)), append(p99[i], quantile(latencies, 0.99))
		}
	}
	for i, e := range entrants {
		reportLine(b, e.name, map[string]float64{"peak-req/s": median(e.rates), "offered-req/s": rate,
			"p50-µs": float64(median(p50[i]).Microseconds()), "p99-µs": float64(median(p99[i]).Microseconds())})
	}
}

// BenchmarkMetricsCost compares the base case with and without the proxy's metrics.
func BenchmarkMetricsCost(b *testing.B) {
	pinSelf(b)
	var entrants []*entrant
	for _, setting := range []string{"false", "true"} {
		e, _ := scaleCases[0].enter(b, func(t testing.TB, u upstream) contender {
			n := startNode(t, proxyCore, "metrics: "+setting+"\n"+relayConfig(u))
			return contender{"metrics=" + setting, n.SBI, n.PID()}
		})
		entrants = append(entrants, e)
	}
	contest(b, entrants)
	for _, e := range entrants {
		e.report(b, map[string]*entrant{"x-without": entrants[0]})
	}
}
