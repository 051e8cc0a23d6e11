package nrf

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/routing"
)

func TestMain(m *testing.M) { testenv.RunWithoutLeaks(m) }

const (
	searchCall    = "GET /nnrf-disc"
	subscribeCall = "POST " + subscriptionsPath
	renewCall     = "PATCH " + subscriptionsPath
	tokenCall     = "POST /oauth2/token"
)

func id(n int) string { return fmt.Sprintf("5a7c1f0e-0000-4000-8000-%012d", n) }

func root(text string) sbi.APIRoot {
	r, _ := sbi.ParseAPIRoot(text)
	return r
}

// rig is a Client and the lab's NRF on one fake clock, with no proxy between them.
type rig struct {
	*Client
	t     *testing.T
	clock *clock.Fake
	nrf   *lab.NRF
	logs  *observer.ObservedLogs

	mu       sync.Mutex
	requests []*sbi.Message
	// script answers in the NRF's place, unless it returns nil.
	script func(*sbi.Message) *sbi.Message
}

func newRig(t *testing.T, o lab.NRFOptions, embedded ...routing.Spec) *rig {
	r := &rig{t: t, clock: clock.NewFake()}
	l := lab.New(lab.Options{Clock: r.clock})
	r.nrf = l.NewNRF(o)
	checked := openapitest.Watch(t, r.nrf)
	core, logs := observer.New(zap.InfoLevel)
	r.logs, r.Client = logs, New(Options{
		APIRoot: root("http://nrf.example.net"), InstanceID: id(900), OwnAPIRoot: root("https://scp.example.net:8443/scp"),
		Embedded: embedded, Clock: r.clock, Log: zap.New(core), Timeout: time.Minute,
		Outgoing: sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
			r.mu.Lock()
			r.requests = append(r.requests, req)
			script := r.script
			r.mu.Unlock()
			if script != nil {
				if resp := script(req); resp != nil {
					return resp
				}
			}
			return checked.ServeSBI(ctx, req)
		}),
	})
	t.Cleanup(func() { r.Close(); l.Close() })
	return r
}

func (r *rig) play(script func(*sbi.Message) *sbi.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.script = script
}

// answer scripts the calls whose method and path start with call.
func (r *rig) answer(call string, status int, body string) {
	r.play(func(req *sbi.Message) *sbi.Message {
		if !strings.HasPrefix(req.Method+" "+req.Path, call) {
			return nil
		}
		return &sbi.Message{Status: status, Header: header("content-type", sbi.MediaJSON), Body: []byte(body)}
	})
}

func (r *rig) goDown() { r.answer("", 504, "") }

func (r *rig) sent(call string) []*sbi.Message {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.requests), func(req *sbi.Message) bool { return !strings.HasPrefix(req.Method+" "+req.Path, call) })
}

func (r *rig) expectCalls(call string, n int) {
	r.t.Helper()
	testenv.Eventually(r.t, fmt.Sprintf("%d calls of %s", n, call), func() bool { return len(r.sent(call)) >= n })
	if got := len(r.sent(call)); got != n {
		r.t.Fatalf("%d calls of %s, want %d", got, call, n)
	}
}

// advance moves the clock once that many goroutines are asleep on it.
func (r *rig) advance(sleepers int, d time.Duration) {
	r.t.Helper()
	testenv.Eventually(r.t, "the timers are set", func() bool { return r.clock.Pending() == sleepers })
	r.clock.Advance(d)
}

// udm returns the profile of a UDM at 10.0.0.n; more is further attributes, each after a comma.
func udm(n int, more string) string {
	return fmt.Sprintf(`{"nfInstanceId":%q,"nfType":"UDM","nfStatus":"REGISTERED","ipv4Addresses":["10.0.0.%d"],"nfServices":[
		{"serviceInstanceId":"s","serviceName":"nudm-sdm","versions":[{"apiVersionInUri":"v2","apiFullVersion":"2.0.0"}],
		"scheme":"http","nfServiceStatus":"REGISTERED"}]%s}`, id(n), n, more)
}

func (r *rig) add(n int, profile string) {
	r.t.Helper()
	req := &sbi.Message{Method: "PUT", Path: instancesPath + id(n), Header: header("content-type", sbi.MediaJSON), Body: []byte(profile)}
	if resp := r.nrf.ServeSBI(r.t.Context(), req); !resp.Succeeded() {
		r.t.Fatalf("%s", resp.Body)
	}
}

// header takes names and values in turn. "+" stands for the prefix of a Discovery header.
func header(pairs ...string) (h sbi.Header) {
	for pair := range slices.Chunk(pairs, 2) {
		h.Add(strings.Replace(pair[0], "+", sbi.HeaderDiscoveryPrefix, 1), pair[1])
	}
	return h
}

func forUDM(pairs ...string) routing.Query {
	return routing.Query{NFType: "UDM", Service: "nudm-sdm", Version: "v2", Header: header(append(pairs, "user-agent", "AMF")...)}
}

// find does what the proxy does, and gives the apiRoots found or else the status and cause.
func (r *rig) find(q routing.Query) string {
	group := r.Cached(q)
	if group == nil {
		var problem *sbi.Problem
		if group, problem = r.Discover(r.t.Context(), q); problem != nil {
			return fmt.Sprint(problem.Status, " ", problem.Cause)
		}
	}
	var roots []string
	for _, spec := range group.Specs() {
		roots = append(roots, spec.Root.String()+spec.CallbackPath)
	}
	slices.Sort(roots)
	return strings.Join(roots, " ")
}

func (r *rig) expectFound(q routing.Query, want string) {
	r.t.Helper()
	if got := r.find(q); got != want {
		r.t.Fatalf("found %q, want %q", got, want)
	}
}
