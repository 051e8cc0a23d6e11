package proxy

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/routing"
)

// The limits of the port are in port_test.go, and those of time in timeout_test.go.

func TestDefaultsAreTheDocumentedLimits(t *testing.T) {
	p := New(Options{}, DefaultSettings())
	defer p.Close()
	s := DefaultSettings()
	for _, c := range []struct{ got, want any }{
		{s.Limits, Limits{Body: 4 << 20, Headers: 64 << 10, Streams: 2048, Connections: 10_000, JSONDepth: 32, InFlight: 1024}},
		{p.options.Buffers, int64(256 << 20)},
		{s.Timeouts, Timeouts{
			Request: 10 * time.Second, MTDelivery: 2 * time.Minute, SenderTimestamp: true, Dial: 2 * time.Second,
			Read: 10 * time.Second, Write: 10 * time.Second, Idle: 10 * time.Minute, Ping: time.Minute,
		}},
		{s.Retry, Retry{Attempts: 3, Budget: 20, Burst: 100, Redirects: 5, Search: 8}},
		{s.Priority.Queue, 4096},
		{s.Priority.MaxWait, time.Second},
		{s.Priority.StandingWait, 100 * time.Millisecond},
	} {
		if c.got != c.want {
			t.Errorf("got %+v, want %+v", c.got, c.want)
		}
	}
}

// behindRedirect returns a producer that sends every request on to p.
func behindRedirect(t *testing.T, p *producer) *producer {
	first := newProducer(t, 99)
	first.spec.Priority = -1
	first.redirectTo(http.StatusTemporaryRedirect, p)
	return first
}

// directlyAndRedirected runs a test whose rig has the given producers, and then
// one before them that redirects to the first.
func directlyAndRedirected(t *testing.T, test func(t *testing.T, with func(...*producer) []*producer)) {
	t.Run("directly", func(t *testing.T) { test(t, func(set ...*producer) []*producer { return set }) })
	t.Run("redirected", func(t *testing.T) {
		test(t, func(set ...*producer) []*producer { return append(set, behindRedirect(t, set[0])) })
	})
}

func TestResponseHeaderLimitIsExact(t *testing.T) {
	const limit = 4096
	const overhead = len(":status204x-pad") + 2*32
	directlyAndRedirected(t, func(t *testing.T, with func(...*producer) []*producer) {
		p := newProducer(t, 1)
		r := newRig(t, func(s *Settings) { s.Limits.Headers = limit }, with(p)...)
		for _, size := range []int{limit - 1, limit} {
			p.always(response(204, "x-pad", strings.Repeat("x", size-overhead)))
			wantStatus(t, r.send(sendSMS(supi(1))), 204)
		}
		p.always(response(204, "x-pad", strings.Repeat("x", limit+1-overhead)))
		wantOwnProblem(t, r.send(sendSMS(supi(1))), 502, sbi.CauseInsufficientResources, "limits.headers")
	})
}

func TestBufferLimitIsExactForEachClass(t *testing.T) {
	const buffers = 1 << 20
	for priority, limit := range map[string]int64{"31": buffers / 4 * 3, "24": buffers / 4 * 3, "23": buffers / 8 * 7, "4": buffers / 8 * 7, "3": buffers} {
		p := newProducer(t, 1)
		r := newRigWith(t, Options{Buffers: buffers}, nil, p)
		buffered := func(n int64) {
			testenv.Eventually(t, "the buffers are given back", func() bool { return r.budget.Used() == n })
		}
		release := p.hold()
		measured := r.start(named("", priority))
		cost := r.budget.Used()
		close(release)
		wantStatus(t, <-measured, 204)
		for _, total := range []int64{limit - 1, limit, limit + 1} {
			buffered(0)
			r.budget.Take(total-cost, true)
			if resp := r.send(named("", priority)); total > limit {
				wantOwnProblem(t, resp, 503, sbi.CauseNFCongestion, "limits.buffers")
			} else {
				wantStatus(t, resp, 204)
			}
			r.budget.Give(total - cost)
		}
	}
}

func TestWindowAndQueueLimitsAreExact(t *testing.T) {
	directlyAndRedirected(t, func(t *testing.T, with func(...*producer) []*producer) {
		for _, own := range []int{0, 2} {
			p, window := newProducer(t, 1), cmp.Or(own, 3)
			p.spec.MaxInFlight = own
			release := p.hold()
			r := newRig(t, func(s *Settings) { s.Limits.InFlight, s.Priority.Queue = 3, 2 }, with(p)...)
			var answers []<-chan *sbi.Message
			for n := 1; n <= window+2; n++ {
				answer := make(chan *sbi.Message, 1)
				go func() { answer <- r.send(sendSMS(supi(1))) }()
				answers = append(answers, answer)
				testenv.Eventually(t, fmt.Sprint(n, " requests are sent or queued"), func() bool {
					sent, queued := r.load(p)
					return sent == min(n, window) && queued == max(n-window, 0)
				})
			}
			wantOwnProblem(t, r.send(sendSMS(supi(1))), 503, sbi.CauseNFCongestion, "priority.queue")
			close(release)
			for _, answer := range answers {
				wantStatus(t, <-answer, 204)
			}
		}
	})
}

// load returns the requests that a producer has, and those that wait for it.
func (r *rig) load(p *producer) (inFlight, queued int) {
	for _, instance := range r.Instances() {
		if instance.ID == p.spec.ID {
			return instance.InFlight, instance.Queued
		}
	}
	return 0, 0
}

// lineUp returns a set that is tried in order: n that answer alike, and one that serves.
func lineUp(t *testing.T, n int, answer *sbi.Message) (set []*producer, last *producer) {
	for i := range n {
		set = append(set, standby(t, i))
		set[i].always(answer)
	}
	last = standby(t, n)
	return append(set, last), last
}

func TestAttemptLimitIsExact(t *testing.T) {
	for refusing, status := range map[int]int{1: 204, 2: 204, 3: 503} {
		set, last := lineUp(t, refusing, problem(503, sbi.CauseNFCongestion))
		resp := newRig(t, nil, set...).send(sendSMS(supi(1)))
		if wantStatus(t, resp, status); status == 503 {
			wantRequests(t, last, 0)
			wantHeader(t, resp, sbi.HeaderResponseInfo,
				"request-retransmitted=true; nfinst="+instanceID(0)+"; nfinst="+instanceID(1)+"; nfinst="+instanceID(2))
		}
	}
}

func TestRetryBudgetIsExact(t *testing.T) {
	set, _ := lineUp(t, 1, problem(429, sbi.CauseNFCongestionRisk))
	r := newRig(t, func(s *Settings) { s.Retry.Burst = 2 }, set...)
	// Two at once, and then one for every five requests.
	for _, status := range []int{204, 204, 429, 429, 429, 204, 429, 429, 429, 429, 204} {
		wantStatus(t, r.send(sendSMS(supi(1))), status)
	}
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderMessagePriority, "0")), 204)
}

func TestLimitOfProducersTriedIsExact(t *testing.T) {
	directlyAndRedirected(t, func(t *testing.T, with func(...*producer) []*producer) {
		for tried, status := range map[int]int{31: 204, 32: 204, 33: 504} {
			// One that redirects has been tried too.
			extra := len(with(newProducer(t, 0))) - 1
			set, last := lineUp(t, tried-1-extra, nil)
			for _, p := range set[:len(set)-1] {
				p.Close()
			}
			resp := newRig(t, nil, with(set...)...).send(sendSMS(supi(1)))
			if wantStatus(t, resp, status); status == 504 {
				wantOwnProblem(t, resp, 504, sbi.CauseTargetNFNotReachable, "did not take")
				wantRequests(t, last, 0)
			}
		}
	})
}

func TestSearchLimitIsExact(t *testing.T) {
	directlyAndRedirected(t, func(t *testing.T, with func(...*producer) []*producer) {
		for further, status := range map[int]int{7: 204, 8: 204, 9: 404} {
			set, owner := lineUp(t, further, problem(404, sbi.CauseContextNotFound))
			if wantStatus(t, newRig(t, nil, with(set...)...).send(sendSMS(supi(1))), status); status == 404 {
				wantRequests(t, owner, 0)
			}
		}
	})
}

func TestRetryAfterIsTakenForAMinuteAtMost(t *testing.T) {
	directlyAndRedirected(t, func(t *testing.T, with func(...*producer) []*producer) {
		for asked, held := range map[string]time.Duration{"59": 59 * time.Second, "60": time.Minute, "61": time.Minute} {
			p := newProducer(t, 1)
			r := newRig(t, nil, with(p)...)
			p.always(response(503, sbi.HeaderRetryAfter, asked))
			wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderRetryAfter, asked)
			p.always(response(204))
			r.clock.Advance(held - time.Millisecond)
			wantOwnProblem(t, r.send(sendSMS(supi(1))), 503, sbi.CauseNFCongestion, "Retry-After")
			r.clock.Advance(time.Millisecond)
			wantStatus(t, r.send(sendSMS(supi(1))), 204)
		}
	})
}

// silentNRF is a Discoverer that finds nothing, once it is closed.
type silentNRF chan struct{}

func (silentNRF) Cached(routing.Query) *routing.Group { return nil }

func (n silentNRF) Discover(context.Context, routing.Query) (*routing.Group, *sbi.Problem) {
	<-n
	return routing.NewGroup(nil), nil
}

func TestLimitOfRequestsWaitingForTheNRFIsExact(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, nrf := New(Options{}, DefaultSettings()), make(silentNRF)
		defer p.Close()
		p.Connect(Peers{Discoverer: nrf})
		statuses := make(chan int, 2*2)
		for _, priority := range []string{"24", "0"} {
			req := request("GET", "/nudm-sdm/v2/x", sbi.HeaderMessagePriority, priority)
			for range 4096 - 2 { // a goroutine for each would take the race detector seconds
				p.admission.StartLookup(new(admission.Consumer), true)
			}
			for range 2 {
				go func() { statuses <- p.ServeSBI(t.Context(), req).Status }()
			}
			if synctest.Wait(); len(statuses) > 0 {
				t.Errorf("priority %s: %d requests did not wait", priority, len(statuses))
			}
			if resp := p.ServeSBI(t.Context(), req); resp.Status != 503 || !bytes.Contains(resp.Body, []byte("waiting for the NRF")) {
				t.Errorf("priority %s: one more got %d %s", priority, resp.Status, resp.Body)
			}
		}
		close(nrf)
		for range cap(statuses) {
			if status := <-statuses; status != 400 {
				t.Fatalf("one that waited got %d", status)
			}
		}
	})
}

func TestConnectionLimitOfEachLaneIsExact(t *testing.T) {
	type arrival struct {
		framer *http2.Framer
		stream uint32
	}
	arrivals := make(chan arrival, 4*33)
	p, _ := scripted(t, func(_ net.Conn, f *http2.Framer, id uint32) { arrivals <- arrival{f, id} },
		http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: 1})
	r := newRig(t, nil, p)
	for _, priority := range []string{"24", "0"} {
		for _, req := range []*sbi.Message{named("", priority), sendMTSMS(supi(2), sbi.HeaderMessagePriority, priority)} {
			var last arrival
			for range 32 {
				r.start(req)
				last = <-arrivals
			}
			r.start(req)
			const status204 = 0x80 | 9
			_ = last.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte{status204}, EndHeaders: true, EndStream: true})
			if next := <-arrivals; next != (arrival{last.framer, 3}) {
				t.Fatal("request 33 did not wait for a stream of the 32 connections")
			}
		}
	}
}
