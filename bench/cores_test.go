package bench

import (
	"fmt"
	"net"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy"
	"github.com/sbiproxy/sbiproxy/routing"
)

// coresConns is enough connections to keep two cores busy.
const coresConns = 16

// inProcess starts a proxy and its producers in this process, with the settings of
// relayConfig. Each connection has its own generator, so that the load shares nothing.
func inProcess(b *testing.B, w workload, conns int) (generators []*generator) {
	settings, producers := proxy.DefaultSettings(), startProducers(b, w, 2)
	settings.Inspect, settings.Overload.MaxLag = proxy.InspectEnforce, 0
	for i, addr := range producers {
		if w.nfType != "" {
			settings.Routing.Instances = append(settings.Routing.Instances, routing.Spec{
				ID:     sbi.ProducerID{Instance: fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", i+1)},
				NFType: w.nfType, Root: sbi.APIRoot{Scheme: "http", Authority: addr}, Capacity: 100,
			})
		}
	}
	p := proxy.New(proxy.Options{Registerer: prometheus.NewRegistry()}, settings)
	b.Cleanup(p.Close)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	go func() { _ = p.Serve(listener) }() // it ends with Close
	for range conns {
		g := newGenerator(b, listener.Addr().String(), w, 1, baseSubscribers)
		if w.namesTarget {
			g.nameTargets(producers)
		}
		generators = append(generators, g)
	}
	return generators
}

// relayFor keeps the generators busy for about d, and returns the requests a second.
func relayFor(d time.Duration, generators []*generator) float64 {
	sent := func() (n int64) {
		for _, g := range generators {
			n += g.sent.Load()
		}
		return n
	}
	var running sync.WaitGroup
	for _, g := range generators {
		running.Go(func() { g.closedLoopFor(d+d/5, baseStreams) })
	}
	defer running.Wait()
	time.Sleep(d / 10)
	before, begin := sent(), time.Now()
	time.Sleep(d)
	return float64(sent()-before) / time.Since(begin).Seconds()
}

// inspectFor is relayFor for work that shares nothing and makes no system call.
func inspectFor(d time.Duration) float64 {
	w := smsWorkload
	op, contentType := sbi.Classify("POST", w.path(1)).Op, w.header().Get(sbi.HeaderContentType)
	var total atomic.Int64
	var running sync.WaitGroup
	begin := time.Now()
	for range runtime.GOMAXPROCS(0) {
		running.Go(func() {
			for body := []byte(w.body); time.Since(begin) < d; total.Add(1000) {
				for range 1000 {
					_, _ = model.Inspect(op, contentType, body, 0)
				}
			}
		})
	}
	running.Wait()
	return float64(total.Load()) / time.Since(begin).Seconds()
}

// BenchmarkCores compares the rate on two cores with that on one. Two controls show
// what the runtime and the machine allow: two proxies that share no producer, and a loop.
func BenchmarkCores(b *testing.B) {
	if runtime.GOMAXPROCS(0) < 2 {
		b.Skip("this needs two cores")
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	shared := inProcess(b, smsWorkload, coresConns)
	apart := append(inProcess(b, smsWorkload, coresConns/2), inProcess(b, smsWorkload, coresConns/2)...)
	for _, c := range []struct {
		name string
		rate func(time.Duration) float64
	}{
		{"one-proxy", func(d time.Duration) float64 { return relayFor(d, shared) }},
		{"two-proxies", func(d time.Duration) float64 { return relayFor(d, apart) }},
		{"loop", inspectFor},
	} {
		c.rate(time.Second) // an endpoint's shards follow its rate
		var one, two, gain []float64
		for round := range *contestRounds {
			runtime.GOMAXPROCS(1)
			one = append(one, c.rate(*contestLength))
			runtime.GOMAXPROCS(2)
			two = append(two, c.rate(*contestLength))
			gain = append(gain, two[round]/one[round])
		}
		reportLine(b, c.name, map[string]float64{"on-1/s": median(one), "on-2/s": median(two), "x-one-core": median(gain)})
	}
}

// BenchmarkContention is a load to run with GOMAXPROCS=16 and -mutexprofile.
func BenchmarkContention(b *testing.B) {
	for _, w := range []workload{smsWorkload, open5gsWorkload} {
		b.Run(w.name, func(b *testing.B) {
			generators := inProcess(b, w, coresConns)
			fraction := runtime.SetMutexProfileFraction(0)
			relayFor(2*time.Second, generators)
			runtime.SetMutexProfileFraction(fraction)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(relayFor(3*time.Second, generators), "req/s")
		})
	}
}
