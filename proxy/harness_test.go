package proxy

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/goleak"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/proxy/internal/endpoint"
	"github.com/sbiproxy/sbiproxy/routing"
)

func TestMain(m *testing.M) {
	// fasthttp's date updater never stops.
	testenv.RunWithoutLeaks(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

const (
	testSet = "set1.smsfset.5gc.mnc001.mcc001"
	testVia = "2.0 SCP-scp1.test"
	never   = 1000 * time.Hour
)

// rig is a proxy on a fake clock, with net/http on both sides of it.
type rig struct {
	*Proxy
	t        *testing.T
	clock    *clock.Fake
	registry *prometheus.Registry
	settings Settings
	root     sbi.APIRoot
	client   sbi.Handler
}

func newRig(t *testing.T, adjust func(*Settings), producers ...*producer) *rig {
	return newRigWith(t, Options{}, adjust, producers...)
}

func newRigWith(t *testing.T, options Options, adjust func(*Settings), producers ...*producer) *rig {
	t.Helper()
	listener := listen(t)
	r := &rig{t: t, clock: clock.NewFake(), registry: prometheus.NewRegistry(), settings: DefaultSettings()}
	r.root = sbi.APIRoot{Scheme: "http", Authority: listener.Addr().String()}
	r.settings.FQDN, r.settings.Routing.Self = "scp1.test", []sbi.APIRoot{r.root}
	// The fake clock can jump while a write is open or a PING is on its way, and
	// a dial is in real time. Package h2 tries these limits where time cannot jump.
	timeouts := &r.settings.Timeouts
	timeouts.Write, timeouts.Ping, timeouts.Idle, timeouts.Dial = never, never, never, never
	for _, p := range producers {
		r.settings.Routing.Instances = append(r.settings.Routing.Instances, p.spec)
	}
	if adjust != nil {
		adjust(&r.settings)
	}
	options.Clock, options.Registerer = r.clock, r.registry
	r.Proxy = New(options, r.settings)
	r.measureCPU(admission.CPUReading{})
	go func() { _ = r.Serve(listener) }()
	t.Cleanup(r.Close)
	r.client = sbihttp.Dial(t, r.root.String())
	return r
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

func (r *rig) measureCPU(reading admission.CPUReading) {
	r.monitor.SetMeter(func(time.Duration) admission.CPUReading { return reading })
}

// send has a limit of real time, since the proxy's own deadlines wait for the fake clock.
func (r *rig) send(req *sbi.Message) *sbi.Message {
	ctx, cancel := context.WithTimeout(r.t.Context(), 30*time.Second)
	defer cancel()
	return r.client.ServeSBI(ctx, req)
}

// sendAsTimePasses is send for a request that has short waits before it, of less than a second in all.
func (r *rig) sendAsTimePasses(req *sbi.Message) *sbi.Message {
	answer := make(chan *sbi.Message, 1)
	go func() { answer <- r.send(req) }()
	for {
		select {
		case resp := <-answer:
			return resp
		case <-time.After(2 * time.Millisecond):
			r.clock.Advance(time.Millisecond)
		}
	}
}

// start sends a request and returns once the proxy has taken it and set its timer.
func (r *rig) start(req *sbi.Message) <-chan *sbi.Message {
	return r.startWith(r.t.Context(), req)
}

func (r *rig) startWith(ctx context.Context, req *sbi.Message) <-chan *sbi.Message {
	r.t.Helper()
	settled := func() int {
		return r.count("queue_depth") + r.count("instance_in_flight") + r.count("requests_total")
	}
	before, answer := settled(), make(chan *sbi.Message, 1)
	go func() { answer <- r.client.ServeSBI(ctx, req) }()
	testenv.Eventually(r.t, "the request is queued, sent or answered", func() bool { return settled() > before })
	// A connection's requests are taken in turn, so the answer to a later one
	// shows that this one has got as far as it can. A loop is refused at once.
	r.send(request(http.MethodGet, "/", sbi.HeaderVia, testVia))
	return answer
}

// count sums a counter or gauge over the series that have the given label values.
func (r *rig) count(name string, labelValues ...string) int {
	r.t.Helper()
	families, err := r.registry.Gather()
	if err != nil {
		r.t.Fatal(err)
	}
	sum := 0.0
	for _, family := range families {
		for _, metric := range family.GetMetric() {
			var has []string
			for _, label := range metric.GetLabel() {
				has = append(has, label.GetValue())
			}
			if family.GetName() == "sbiproxy_"+name && !slices.ContainsFunc(labelValues, func(v string) bool { return !slices.Contains(has, v) }) {
				sum += metric.GetCounter().GetValue() + metric.GetGauge().GetValue()
			}
		}
	}
	return int(sum)
}

// homedAt returns a subscriber whose place in the set is p.
func (r *rig) homedAt(p *producer) string {
	r.t.Helper()
	for i := range 1000 {
		var plan routing.Plan
		req := sendSMS(supi(i))
		if problem := r.router.Plan(&plan, req, sbi.Classify(req.Method, req.Path), false); problem != nil {
			r.t.Fatal(problem)
		}
		if choice, _ := plan.Next(); choice.Member.ID == p.spec.ID {
			return supi(i)
		}
	}
	r.t.Fatal("no subscriber hashes to the producer")
	return ""
}

// kill stops a producer, and returns once the proxy has no ordinary connection to it.
// A dial can be refused before the old connections' ends have been read, so only a request tells.
func (r *rig) kill(p *producer) {
	p.Close()
	for _, instance := range r.Instances() {
		if instance.ID == p.spec.ID {
			testenv.Eventually(r.t, "the producer is gone", func() bool {
				failure := make(callFailure, 1)
				err := instance.Link.(*upstream).endpoint.Send(new(endpoint.Call), endpoint.Ordinary, request("GET", "/"), failure)
				for err == nil {
					select {
					case err = <-failure:
					case <-time.After(2 * time.Millisecond):
						r.clock.Advance(time.Millisecond) // a resend may wait for its backoff
					}
				}
				return errors.Is(err, endpoint.ErrUnreachable)
			})
		}
	}
}

type callFailure chan error

func (c callFailure) Receive(r endpoint.Result) { c <- r.Err }

// producer is a net/http server that keeps the requests it gets.
type producer struct {
	*sbihttp.Server
	spec routing.Spec

	mu     sync.Mutex
	answer sbi.HandlerFunc
	got    []*sbi.Message
}

func instanceID(n int) string { return fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", n) }

func specOf(n int, root sbi.APIRoot) routing.Spec {
	return routing.Spec{ID: sbi.ProducerID{Instance: instanceID(n), Set: testSet}, NFType: sbi.NFTypeSMSF, Root: root, Capacity: 100}
}

func newProducer(t *testing.T, n int) *producer {
	p := &producer{}
	p.always(&sbi.Message{Status: http.StatusNoContent})
	p.Server = sbihttp.Start(t, p)
	p.spec = specOf(n, sbi.APIRoot{Scheme: "http", Authority: p.Addr()})
	return p
}

func (p *producer) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	p.mu.Lock()
	p.got = append(p.got, req)
	answer := p.answer
	p.mu.Unlock()
	return answer(ctx, req)
}

func (p *producer) handle(answer sbi.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.answer = answer
}

func (p *producer) always(resp *sbi.Message) {
	p.handle(func(context.Context, *sbi.Message) *sbi.Message { return resp.Clone() })
}

// hold answers one request for each value sent on the channel, and all once it is closed.
func (p *producer) hold() chan<- struct{} {
	release := make(chan struct{})
	p.handle(func(ctx context.Context, _ *sbi.Message) *sbi.Message {
		select {
		case <-release:
		case <-ctx.Done():
		}
		return &sbi.Message{Status: http.StatusNoContent}
	})
	return release
}

func (p *producer) redirectTo(status int, target *producer) {
	p.handle(func(_ context.Context, req *sbi.Message) *sbi.Message {
		return response(status, sbi.HeaderLocation, target.APIRoot()+req.Path, sbi.HeaderTargetNFID, "nfinst="+target.spec.ID.Instance)
	})
}

func (p *producer) requests() []*sbi.Message {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.got)
}

func (p *producer) waitFor(t *testing.T, n int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprintf("the producer has %d requests", n), func() bool { return len(p.requests()) >= n })
}

// last returns the newest request.
func (p *producer) last(t *testing.T) *sbi.Message {
	t.Helper()
	got := p.requests()
	if len(got) == 0 {
		t.Fatal("the producer got no request")
	}
	return got[len(got)-1]
}

func wantRequests(t *testing.T, p *producer, n int) {
	t.Helper()
	if got := len(p.requests()); got != n {
		t.Fatalf("producer %s got %d requests, want %d", p.spec.ID.Instance, got, n)
	}
}

func supi(n int) string { return fmt.Sprintf("imsi-00101%010d", n) }

// The CP messages of a phone: a SUBMIT, and the four that complete a transfer.
const (
	cpSubmit  = "\x09\x01\x12\x00\x01\x00\x03\x91\x21\x43\x0a\x01\x01\x04\x81\x21\x43\x00\x00\x01\x41"
	cpAck     = "\x89\x04"
	cpError   = "\x89\x10\x6f"
	cpRPAck   = "\x89\x01\x02\x02\x01"
	cpRPError = "\x89\x01\x04\x04\x01\x01\x16"
)

func header(pairs ...string) sbi.Header {
	var h sbi.Header
	for pair := range slices.Chunk(pairs, 2) {
		h.Add(pair[0], pair[1])
	}
	return h
}

func multipartRequest(op *sbi.Operation, key, json, payload string, pairs ...string) *sbi.Message {
	body := "--b\r\nContent-Type: application/json\r\n\r\n" + json +
		"\r\n--b\r\nContent-Type: application/vnd.3gpp.sms\r\nContent-Id: sms\r\n\r\n" + payload + "\r\n--b--\r\n"
	return &sbi.Message{
		Method: op.Method, Path: op.Path(key), Body: []byte(body),
		Header: header(append([]string{sbi.HeaderContentType, "multipart/related; boundary=b"}, pairs...)...),
	}
}

func uplink(key, payload string, pairs ...string) *sbi.Message {
	return multipartRequest(sbi.OpUplinkSMS, key, `{"smsRecordId":"1","smsPayload":{"contentId":"sms"}}`, payload, pairs...)
}

func sendSMS(key string, pairs ...string) *sbi.Message { return uplink(key, cpSubmit, pairs...) }

func sendMTSMS(key string, pairs ...string) *sbi.Message {
	return multipartRequest(sbi.OpSendMTSMS, key, `{"smsPayload":{"contentId":"sms"}}`, cpSubmit, pairs...)
}

func request(method, path string, pairs ...string) *sbi.Message {
	return &sbi.Message{Method: method, Path: path, Header: header(pairs...)}
}

func activate(key string, pairs ...string) *sbi.Message {
	return request(http.MethodPut, sbi.OpActivate.Path(key), pairs...)
}

func response(status int, pairs ...string) *sbi.Message {
	return &sbi.Message{Status: status, Header: header(pairs...)}
}

func problem(status int, cause string) *sbi.Message {
	return sbi.Problemf(status, cause, "from the producer").Response()
}

func wantStatus(t *testing.T, resp *sbi.Message, status int) {
	t.Helper()
	if resp.Status != status {
		t.Fatalf("status %d, want %d: %s", resp.Status, status, resp.Body)
	}
}

// wantOwnProblem checks an error that the proxy made (TS 29.500 6.10.8.2).
func wantOwnProblem(t *testing.T, resp *sbi.Message, status int, cause, inDetail string) {
	t.Helper()
	wantStatus(t, resp, status)
	if got := sbi.ProblemOf(resp); got.Cause != cause || !strings.Contains(got.Detail, inDetail) {
		t.Fatalf("problem %s, want cause %q and %q in the detail", resp.Body, cause, inDetail)
	}
	wantHeader(t, resp, sbi.HeaderContentType, sbi.MediaProblem)
	wantHeader(t, resp, sbi.HeaderServer, "SCP-scp1.test")
	wantHeader(t, resp, sbi.HeaderVia)
}

// wantHeader checks all the values of a header; with none, that it is absent.
func wantHeader(t *testing.T, m *sbi.Message, name string, values ...string) {
	t.Helper()
	var got []string
	for _, f := range m.Header {
		if f.Name == name {
			got = append(got, f.Value)
		}
	}
	if !slices.Equal(got, values) {
		t.Fatalf("%s is %q, want %q", name, got, values)
	}
}
