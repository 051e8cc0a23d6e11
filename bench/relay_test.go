package bench

import (
	"flag"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// startRelay runs the real binary between a generator and two producers, warm.
func startRelay(t testing.TB, on core, w workload) (*testnode.Node, *generator) {
	n := startNode(t, on, relayConfig(upstream{nfType: w.nfType, addrs: startProducers(t, w, 2)}))
	g := newGenerator(t, n.SBI, w, baseConns, baseSubscribers)
	g.closedLoop(5000, baseStreams)
	return n, g
}

// allocationsDuring counts those of the node's whole process, less what asking costs.
func allocationsDuring(t testing.TB, n *testnode.Node, work func()) float64 {
	count := func() float64 { return metric(t, n, "go_memstats_mallocs_total") }
	count()
	first, before := count(), count()
	work()
	return count() - before - (before - first)
}

func TestRelayedRequestTakesAtMostTwoAllocations(t *testing.T) {
	for _, w := range workloads {
		t.Run(w.name, func(t *testing.T) {
			const requests = 30000
			n, g := startRelay(t, anyCore, w)
			each := allocationsDuring(t, n, func() { g.closedLoop(requests, baseStreams) }) / requests
			if each > 2 {
				t.Errorf("%.2f allocations for each request", each)
			}
		})
	}
}

// BenchmarkRelay needs only Go. Its CPU time and allocations are the proxy's alone.
func BenchmarkRelay(b *testing.B) {
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) { benchmarkRelay(b, proxyCore, w) })
	}
	b.Run("SMS-all-cores", func(b *testing.B) { benchmarkRelay(b, anyCore, smsWorkload) })
}

func benchmarkRelay(b *testing.B, on core, w workload) {
	pinSelf(b)
	n, g := startRelay(b, on, w)
	allocations := allocationsDuring(b, n, func() {
		cpu := metric(b, n, "process_cpu_seconds_total")
		b.ResetTimer()
		g.closedLoop(b.N, baseStreams)
		b.StopTimer()
		b.ReportMetric((metric(b, n, "process_cpu_seconds_total")-cpu)*1e9/float64(b.N), "cpu-ns/op")
	})
	b.ReportMetric(allocations/float64(b.N), "proxy-allocs/op")
}

// BenchmarkIdleConnection counts what connections hold once a burst is over:
// heap and goroutine stacks.
func BenchmarkIdleConnection(b *testing.B) {
	b.Run("clear", func(b *testing.B) { benchmarkIdle(b, "", net.Dial) })
	b.Run("TLS", func(b *testing.B) {
		cert := newBenchCertificate(b)
		benchmarkIdle(b, fmt.Sprintf("tls: {sbi: {cert: %q, key: %q}}\n", cert.CertFile, cert.KeyFile), cert.dialer(b))
	})
}

func benchmarkIdle(b *testing.B, config string, dial dialFunc) {
	const conns = 2000
	n := startNode(b, anyCore, config+relayConfig(upstream{nfType: smsWorkload.nfType, addrs: startProducers(b, smsWorkload, 2)}))
	burst := func() {
		dialGenerator(b, dial, n.SBI, smsWorkload, baseConns, baseSubscribers).closedLoop(2*baseConns*baseStreams, baseStreams)
	}
	burst()
	inUse := func() float64 {
		for range 3 { // pools take two collections to empty, and stacks to shrink
			fetchProfile(b, n, "heap?gc=1")
		}
		return metric(b, n, "go_memstats_heap_alloc_bytes") + metric(b, n, "go_memstats_stack_inuse_bytes")
	}
	before := inUse()
	for range conns / baseConns {
		burst()
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric((inUse()-before)/conns, "B/conn")
}

func fetchProfile(t testing.TB, n *testnode.Node, name string) []byte {
	resp, err := http.Get("http://" + n.Admin + "/debug/pprof/" + name)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	profile, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != http.StatusOK {
		t.Fatal(resp.Status, err)
	}
	return profile
}

var relayProfile = flag.String("relayprofile", "", "where BenchmarkProfile writes the proxy's CPU profile")

// BenchmarkProfile records the proxy under both workloads, as for default.pgo.
func BenchmarkProfile(b *testing.B) {
	if *relayProfile == "" {
		b.Skip("needs -relayprofile FILE")
	}
	pinSelf(b)
	var sets []upstream
	for _, w := range workloads {
		sets = append(sets, upstream{nfType: w.nfType, addrs: startProducers(b, w, 2)})
	}
	n := startNode(b, proxyCore, relayConfig(sets...))
	var generators []*generator
	for _, w := range workloads {
		generators = append(generators, newGenerator(b, n.SBI, w, baseConns, baseSubscribers))
	}
	profile := make(chan []byte, 1)
	go func() {
		defer close(profile)
		profile <- fetchProfile(b, n, "profile?seconds=10")
	}()
	for i := 0; len(profile) == 0 && !b.Failed(); i++ {
		generators[i%len(generators)].closedLoop(50000, baseStreams)
	}
	if err := os.WriteFile(*relayProfile, <-profile, 0o644); err != nil {
		b.Fatal(err)
	}
}
