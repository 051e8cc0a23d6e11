package bench

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// A simulated SMSF takes serviceTime for each request, and is given overloadWindow at once.
const (
	serviceTime      = 20 * time.Millisecond
	overloadWindow   = 10
	overloadCapacity = overloadWindow * float64(time.Second/serviceTime)
	mpsRate          = 50
	// settling is left out of the goodput: queues take a second to fill.
	settling = 1500 * time.Millisecond
)

// gatekeeper starts a proxy that lets overloadWindow requests through to a producer.
type gatekeeper func(b *testing.B, producer string) (address string, pid int)

func sbiproxyGate(settings string) gatekeeper {
	return func(b *testing.B, producer string) (string, int) {
		n := startNode(b, anyCore, fmt.Sprintf(`inspect: enforce
%s
sets:
  - id: set1.smsfset.5gc.mnc001.mcc001
    nfType: SMSF
    instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: "http://%s", maxInFlight: %d}]
`, settings, producer, overloadWindow))
		return n.SBI, n.PID()
	}
}

func haproxyGate(rule string) gatekeeper {
	return func(b *testing.B, producer string) (string, int) {
		address := testnode.FreeAddress(b)
		config := writeFile(b, "haproxy.cfg", fmt.Sprintf(`global
  nbthread 1
  maxconn 1000
  tune.h2.max-concurrent-streams 2304
defaults
  mode http
  timeout connect 2s
  timeout client 1m
  timeout server 1m
  timeout queue 1s
  http-reuse always
listen scp
  bind %s proto h2
  %s
  server smsf %s proto h2 maxconn %d
`, address, rule, producer, overloadWindow))
		return address, startServer(b, command(b, anyCore, "haproxy", "-db", "-f", config), address)
	}
}

const haproxyPriorityRule = "http-request set-priority-class int(-1) if { req.hdr(3gpp-sbi-message-priority) -m int le 3 }"

// openLoop holds the latencies of what succeeded, counted from when each was
// due, the number that failed, and the successes a second.
type openLoop struct {
	latencies []time.Duration
	failed    int
	goodput   float64
}

// offer starts work at a fixed rate, however slowly it ends.
func offer(rate float64, length time.Duration, work func(n int) bool) openLoop {
	var result openLoop
	var mu sync.Mutex
	var running sync.WaitGroup
	start := time.Now()
	for n := range int(rate * (settling + length).Seconds()) {
		due := time.Duration(float64(n) / rate * float64(time.Second))
		time.Sleep(due - time.Since(start))
		running.Go(func() {
			ok := work(n)
			ended := time.Since(start)
			mu.Lock()
			defer mu.Unlock()
			if ok && ended >= settling && ended < settling+length {
				result.goodput += 1 / length.Seconds()
			}
			if !ok {
				result.failed++
			} else {
				result.latencies = append(result.latencies, ended-due)
			}
		})
	}
	running.Wait()
	return result
}

// The CP messages of a phone that sends an SMS, and of one that reports on an SMS it got.
var (
	overloadSubmit = []byte("\x09\x01\x12\x00\x01\x00\x03\x91\x21\x43\x0a\x01\x01\x04\x81\x21\x43\x00\x00\x01\x41")
	overloadAck    = []byte("\x09\x04")
	overloadReport = []byte("\x89\x01\x02\x02\x01")
)

// crowd is the consumers, which share one client and so its connection.
type crowd struct{ client sbi.Handler }

func (c crowd) send(op *sbi.Operation, supi string, payload []byte, priority string) bool {
	req := model.NewRequest(op.Method, op.Path(supi), struct {
		Record  string                `json:"smsRecordId"`
		Payload model.RefToBinaryData `json:"smsPayload"`
	}{"1", model.RefToBinaryData{ContentID: "sms"}}, multipart.Binary{ContentID: "sms", ContentType: sbi.MediaSMS, Data: payload})
	if priority != "" {
		req.Header.Add(sbi.HeaderMessagePriority, priority)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	return c.client.ServeSBI(ctx, req).Succeeded()
}

func crowdSUPI(n int) string { return fmt.Sprintf("imsi-00101%010d", n) }

// startOverload puts a gatekeeper between a crowd and a slow simulated SMSF.
func startOverload(b *testing.B, gate gatekeeper) (crowd, int) {
	self, err := os.Executable()
	if err != nil {
		b.Fatal(err)
	}
	producer := testnode.FreeAddress(b)
	address, pid := gate(b, producer)
	cmd := command(b, anyCore, self)
	cmd.Env = append(os.Environ(), slowSMSFVariable+"="+producer+" "+address)
	startServer(b, cmd, producer)
	// The crowd leaves a core to the others, and rarely collects its garbage:
	// each time, it is tens of milliseconds late in sending and in reading.
	procs, percent := runtime.GOMAXPROCS(1), debug.SetGCPercent(1000)
	b.Cleanup(func() {
		runtime.GOMAXPROCS(procs)
		debug.SetGCPercent(percent)
	})
	return crowd{sbihttp.Dial(b, "http://"+address)}, pid
}

// The SMSF is a copy of this test program, so that the crowd's garbage does not
// lengthen its service time. The variable holds its address and the gatekeeper's.
const slowSMSFVariable = "SBIPROXY_BENCH_SLOW_SMSF"

func init() {
	if address, gate, ok := strings.Cut(os.Getenv(slowSMSFVariable), " "); ok {
		serveSlowSMSF(address, crowd{sbihttp.NewClient("http://" + gate)})
	}
}

// serveSlowSMSF answers a send-mt-sms once the phone's report has come through the gatekeeper.
func serveSlowSMSF(address string, phones crowd) {
	runtime.GOMAXPROCS(2 * overloadWindow) // each request in service holds a thread
	_, err := sbihttp.Listen(address, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		if route := sbi.Classify(req.Method, req.Path); route.Op != sbi.OpSendMTSMS {
			sleepExactly(serviceTime)
		} else if !phones.send(sbi.OpUplinkSMS, route.Key, overloadReport, "") {
			return &sbi.Message{Status: http.StatusGatewayTimeout}
		}
		return &sbi.Message{Status: http.StatusNoContent}
	}))
	if err != nil {
		log.Fatal(err)
	}
	select {}
}

// sleepExactly is for service times: time.Sleep can run a millisecond over, a twentieth of the capacity.
func sleepExactly(d time.Duration) {
	for end := time.Now().Add(d); d > 0; d = time.Until(end) {
		left := unix.NsecToTimeval(d.Nanoseconds())
		_, _ = unix.Select(0, nil, nil, nil, &left) // a signal only shortens it
	}
}

func p99Milliseconds(run openLoop) float64 {
	if len(run.latencies) == 0 {
		return 0
	}
	return quantile(run.latencies, 0.99).Seconds() * 1000
}

// BenchmarkOverloadMPS offers ten times the producer's capacity, with MPS among it.
func BenchmarkOverloadMPS(b *testing.B) {
	for _, c := range []struct {
		name string
		gate gatekeeper
	}{{"sbiproxy", sbiproxyGate("")}, {"haproxy", haproxyGate("")}, {"haproxy-with-rule", haproxyGate(haproxyPriorityRule)}} {
		b.Run(c.name, func(b *testing.B) {
			const length = 12 * time.Second
			people, pid := startOverload(b, c.gate)
			mps := func(n int) bool { return people.send(sbi.OpUplinkSMS, crowdSUPI(n), overloadSubmit, "1") }
			idle := offer(mpsRate, 3*time.Second, mps)

			var flood, urgent openLoop
			var both sync.WaitGroup
			both.Go(func() { urgent = offer(mpsRate, length, mps) })
			both.Go(func() {
				flood = offer(10*overloadCapacity, length, func(n int) bool { return people.send(sbi.OpUplinkSMS, crowdSUPI(n), overloadSubmit, "") })
			})
			time.Sleep(settling + length/4)
			early := residentBytes(b, pid)
			time.Sleep(length * 3 / 4)
			late := residentBytes(b, pid)
			both.Wait()

			b.ReportMetric(0, "ns/op")
			b.ReportMetric(100*float64(urgent.failed)/float64(urgent.failed+len(urgent.latencies)), "%-mps-failed")
			b.ReportMetric(p99Milliseconds(idle), "ms-mps-p99-idle")
			b.ReportMetric(p99Milliseconds(urgent), "ms-mps-p99")
			b.ReportMetric(median(flood.latencies).Seconds()*1000, "ms-ordinary-p50")
			b.ReportMetric(100*(flood.goodput+urgent.goodput)/overloadCapacity, "%-goodput")
			b.ReportMetric(100*flood.goodput/overloadCapacity, "%-goodput-ordinary")
			b.ReportMetric(float64(early)/(1<<20), "MiB-early")
			b.ReportMetric(float64(late)/(1<<20), "MiB-late")
		})
	}
}

// BenchmarkOverloadTransfers counts the SMS transfers that complete, at the
// rate that the producer can take and at ten times that.
func BenchmarkOverloadTransfers(b *testing.B) {
	mo := func(people crowd, n int) bool {
		return people.send(sbi.OpUplinkSMS, crowdSUPI(n), overloadSubmit, "") && people.send(sbi.OpUplinkSMS, crowdSUPI(n), overloadAck, "")
	}
	mt := func(people crowd, n int) bool { return people.send(sbi.OpSendMTSMS, crowdSUPI(n), overloadSubmit, "") }
	for _, c := range []struct {
		name     string
		gate     gatekeeper
		transfer func(crowd, int) bool
		rate     float64
	}{
		{"mo/sbiproxy", sbiproxyGate(""), mo, overloadCapacity / 2},
		{"mo/finishFirst-off", sbiproxyGate("priority: {finishFirst: false}"), mo, overloadCapacity / 2},
		{"mo/haproxy", haproxyGate(""), mo, overloadCapacity / 2},
		{"mt/sbiproxy", sbiproxyGate(""), mt, overloadCapacity},
		{"mt/haproxy", haproxyGate(""), mt, overloadCapacity},
	} {
		b.Run(c.name, func(b *testing.B) {
			people, _ := startOverload(b, c.gate)
			transfer := func(n int) bool { return c.transfer(people, n) }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(offer(c.rate, 2*time.Second, transfer).goodput, "transfers/s-at-1x")
			b.ReportMetric(offer(10*c.rate, 4*time.Second, transfer).goodput, "transfers/s-at-10x")
		})
	}
}
