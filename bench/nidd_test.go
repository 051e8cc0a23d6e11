package bench

import (
	"bytes"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

var niddContexts = flag.Int("contexts", 100_000, "the larger number of devices in BenchmarkNIDDContexts; the smaller is a tenth")

const (
	niddSenders = 64
	niddNEF     = "5a7c1f0e-0000-4000-8000-0000000000e1"
	niddSMF     = "5a7c1f0e-0000-4000-8000-0000000000f1"
)

var niddPacket = bytes.Repeat([]byte{0x17}, 50)

// niddFleet is a node with the NEF and the SMF on a folder, and devices that each
// have a configuration, an SM context and a session. This process is their AMF
// and their application.
type niddFleet struct {
	node           *testnode.Node
	client         fasthttp.Client
	pattern        *niddPattern
	devices        int
	notified, sent atomic.Int64
}

func niddListen(b *testing.B) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { listener.Close() })
	return listener
}

func startFleet(b *testing.B, devices int, rate *model.SmContextConfiguration) *niddFleet {
	f := &niddFleet{node: testnode.New(b), devices: devices}
	application := niddListen(b)
	go fasthttp.Serve(application, func(ctx *fasthttp.RequestCtx) { //nolint:errcheck // it ends with its listener
		f.notified.Add(1)
		ctx.SetStatusCode(http.StatusNoContent)
	})
	amf := lab.New(lab.Options{})
	b.Cleanup(amf.Close)
	amf.AMF.SetMTData(func(string, int, []byte) (time.Duration, bool) { return 0, f.sent.Add(1) > 0 })
	peers, err := amf.Listen()
	if err != nil {
		b.Fatal(err)
	}
	f.pattern = newNIDDPattern(b, f, "http://"+application.Addr().String()+"/notifications", rate)
	folder := openStore(b, filepath.Join(f.node.Dir, "state"))
	f.pattern.stamp(b, folder, "", devices)
	_ = folder.Close() // the node would find it locked
	f.node.Wrapper = proxyCore.wrapper()
	f.node.Configure("overload: {maxLag: 0s}\nstore: state\nsets:\n" + peers +
		lab.SetEntry("NEF", niddNEF, "embedded: true") + lab.SetEntry("SMF", niddSMF, "embedded: true"))
	f.node.Start()
	return f
}

func (f *niddFleet) post(url string, body []byte, want int) (location string, err error) {
	req, resp := fasthttp.AcquireRequest(), fasthttp.AcquireResponse()
	defer fasthttp.ReleaseRequest(req)
	defer fasthttp.ReleaseResponse(resp)
	req.SetRequestURI(url)
	req.Header.SetMethod(http.MethodPost)
	req.Header.SetContentType(sbi.MediaJSON)
	req.SetBodyRaw(body)
	if err = f.client.Do(req, resp); err == nil && resp.StatusCode() != want {
		err = fmt.Errorf("got %d, want %d: %s", resp.StatusCode(), want, resp.Body())
	}
	return string(resp.Header.Peek("Location")), err
}

func (f *niddFleet) uplink(i int) error {
	_, err := f.post("http://"+f.node.Admin+"/api/smf/sessions/"+f.pattern.text(f.pattern.ref, i)+"/uplink", niddPacket, http.StatusNoContent)
	return err
}

func (f *niddFleet) downlink(i int) error {
	body := fmt.Appendf(nil, `{"msisdn":"1555%07d","data":"%s"}`, i, strings.Repeat("FxcX", 16)+"Fxc=")
	_, err := f.post(f.pattern.text(f.pattern.config, i)+"/downlink-data-deliveries", body, http.StatusOK)
	return err
}

// saturate sends b.N packets to random devices, and counts them where they arrive.
func (f *niddFleet) saturate(b *testing.B, send func(int) error, arrived *atomic.Int64) {
	cpu, want := cpuTime(b, f.node.PID()), arrived.Load()+int64(b.N)
	inParallel(b, niddSenders, b.N, func(int) error { return send(rand.N(f.devices)) })
	testenv.Eventually(b, "every packet has arrived", func() bool { return arrived.Load() >= want })
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "packets/s")
	b.ReportMetric(float64((cpuTime(b, f.node.PID())-cpu).Microseconds())/float64(b.N), "node-µs/packet")
}

// BenchmarkNIDD sends 50-byte packets the whole way, through the SMF, the proxy
// and the NEF on one core. With rate control each is a durable write.
func BenchmarkNIDD(b *testing.B) {
	plenty := 1 << 30
	limited := &model.SmContextConfiguration{SmallDataRateControl: &model.SmallDataRateControl{TimeUnit: "DAY", MaxPacketRateUl: &plenty, MaxPacketRateDl: &plenty}}
	for i, rate := range []*model.SmContextConfiguration{nil, limited} {
		b.Run([]string{"plain", "rate-controlled"}[i], func(b *testing.B) {
			f := startFleet(b, 10_000, rate)
			pinSelf(b)
			b.Run("uplink", func(b *testing.B) { f.saturate(b, f.uplink, &f.notified) })
			b.Run("downlink", func(b *testing.B) { f.saturate(b, f.downlink, &f.sent) })
		})
	}
}

// BenchmarkNIDDContexts sends one packet at a time to random devices of a small
// and a large fleet, in turns, after a burst to each.
func BenchmarkNIDDContexts(b *testing.B) {
	const turns, perTurn = 10, 500
	fleets := []*niddFleet{startFleet(b, *niddContexts/10, nil), startFleet(b, *niddContexts, nil)}
	pinSelf(b)
	up, down := make([][]time.Duration, len(fleets)), make([][]time.Duration, len(fleets))
	for _, f := range fleets {
		inParallel(b, niddSenders, 20_000, func(int) error { return f.uplink(rand.N(f.devices)) })
	}
	for range turns {
		for i, f := range fleets {
			up[i], down[i] = append(up[i], f.time(b, perTurn, f.uplink)...), append(down[i], f.time(b, perTurn, f.downlink)...)
		}
	}
	for i, f := range fleets {
		devices := float64(f.devices)
		file, err := os.Stat(filepath.Join(f.node.Dir, "state", "state.db"))
		if err != nil {
			b.Fatal(err)
		}
		var private float64
		_, _ = fmt.Sscan(procStatus(f.node.PID(), "RssAnon"), &private) // it stays 0 off Linux
		reportLine(b, fmt.Sprint(f.devices), map[string]float64{
			"up-p50-µs": float64(median(up[i]).Microseconds()), "up-p99-µs": float64(quantile(up[i], 0.99).Microseconds()),
			"down-p50-µs": float64(median(down[i]).Microseconds()), "down-p99-µs": float64(quantile(down[i], 0.99).Microseconds()),
			"private-B/device": private * 1024 / devices, "file-B/device": float64(file.Size()) / devices,
			"nef-in-memory-B/device": f.pattern.heap(b, "nef.", f.devices), "smf-in-memory-B/device": f.pattern.heap(b, "smf.", f.devices), "goroutines": metric(b, f.node, "go_goroutines"),
		})
	}
}

func (f *niddFleet) time(b *testing.B, packets int, send func(int) error) (latencies []time.Duration) {
	for range packets {
		began := time.Now()
		if err := send(rand.N(f.devices)); err != nil {
			b.Fatal(err)
		}
		latencies = append(latencies, time.Since(began))
	}
	return latencies
}
