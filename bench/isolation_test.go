package bench

import (
	"flag"
	"fmt"
	"io"
	"net"
	"strconv"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

var floodRate = flag.Int("flood", 10000, "requests a second that BenchmarkIsolation's flood offers to the hung producer")

// startHungProducer starts a simulated producer that takes connections and requests, and answers none.
func startHungProducer(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	go acceptAll(listener, func(socket net.Conn) {
		if _, err := io.ReadFull(socket, make([]byte, len(http2.ClientPreface))); err == nil {
			_ = newWire(socket, "").read(func(http2.FrameHeader, []byte) {})
		}
	})
	return listener.Addr().String()
}

// flooder is a consumer that sends at its own pace, whatever comes back.
type flooder struct {
	conns []*generatorConn
	open  []int // on each connection, under its lock
	sent  int
}

func newFlooder(t testing.TB, addr string, w workload) *flooder {
	f := &flooder{open: make([]int, baseConns)}
	g := &generator{workload: w, body: []byte(w.body), subscribers: baseSubscribers}
	head := precode(
		sbi.Header{{Name: ":method", Value: "POST"}, {Name: ":scheme", Value: "http"}, {Name: ":authority", Value: addr}},
		append(w.header(), sbi.Field{Name: "content-length", Value: strconv.Itoa(len(w.body))}))
	for i := range baseConns {
		socket, err := net.Dial("tcp", addr)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { socket.Close() })
		c := &generatorConn{wire: newWire(socket, http2.ClientPreface), g: g, head: head, nextID: 1, path: []byte(w.path(0)), body: g.body}
		f.conns = append(f.conns, c)
		go func() {
			_ = c.read(func(h http2.FrameHeader, _ []byte) {
				if endsStream(h) || h.Type == http2.FrameRSTStream {
					f.open[i]--
				}
			})
		}()
	}
	return f
}

// during floods while work runs. It wakes about once a millisecond, and sends what is due on the next connection.
func (f *flooder) during(work func()) {
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for turn, last := 0, time.Now(); ; turn++ {
			select {
			case <-stop:
				return
			case <-time.After(time.Millisecond):
			}
			i, now := turn%len(f.conns), time.Now()
			due := int(min(now.Sub(last), longestBurst).Seconds()*float64(*floodRate) + 0.5)
			c := f.conns[i]
			c.mu.Lock()
			for last = now; due > 0 && f.open[i] < 2048; due-- {
				c.send()
				f.open[i]++
				f.sent++
			}
			c.flush()
			c.mu.Unlock()
		}
	}()
	work()
	close(stop)
	<-stopped
}

// BenchmarkIsolation measures a healthy consumer and producer, in turn alone and
// while another consumer floods a producer that hangs. One refusal of the healthy
// pair fails it. The first SMSF answers at once, so its latency is all the proxy's
// and the load's own. The second is given 2 ms, as a real one might take.
func BenchmarkIsolation(b *testing.B) {
	for _, service := range []time.Duration{0, 2 * time.Millisecond} {
		b.Run(fmt.Sprint("service-", service), func(b *testing.B) { benchmarkIsolation(b, service) })
	}
}

func benchmarkIsolation(b *testing.B, service time.Duration) {
	const healthyRate, length, fill = 5000, time.Second, 1200 * time.Millisecond
	pinSelf(b)
	w := smsWorkload
	w.service = service
	n := startNode(b, proxyCore, relayConfig(
		upstream{nfType: w.nfType, addrs: startProducers(b, w, 1)},
		upstream{nfType: niddWorkload.nfType, addrs: []string{startHungProducer(b)}}))
	healthy, flood := newGenerator(b, n.SBI, w, 2, baseSubscribers), newFlooder(b, n.SBI, niddWorkload)
	healthy.closedLoop(2000, baseStreams)
	p99 := func() float64 { return quantile(healthy.openLoop(healthyRate, length), 0.99).Seconds() * 1000 }
	// The flood shares a core with the healthy pair. The control shows what that does, with the proxy left out.
	bypass := newFlooder(b, startProducers(b, niddWorkload, 1)[0], niddWorkload)
	var alone, control, beside, ratios, controlled []float64
	var flooding time.Duration
	for round := range *contestRounds {
		alone = append(alone, p99())
		bypass.during(func() { control = append(control, p99()) })
		start := time.Now()
		flood.during(func() {
			time.Sleep(fill) // until the window and the queue are full, and the queue stands
			beside = append(beside, p99())
		})
		flooding += time.Since(start)
		ratios, controlled = append(ratios, beside[round]/alone[round]), append(controlled, beside[round]/control[round])
		time.Sleep(200 * time.Millisecond) // for the queue to empty
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median(alone), "ms-p99-alone")
	b.ReportMetric(median(beside), "ms-p99-beside")
	b.ReportMetric(median(control), "ms-p99-control")
	b.ReportMetric(median(ratios), "x-alone")
	b.ReportMetric(median(controlled), "x-control")
	b.ReportMetric(float64(flood.sent)/flooding.Seconds(), "flood/s")
	b.ReportMetric(100*metric(b, n, "sbiproxy_shed_total")/float64(flood.sent), "%-flood-refused")
}
