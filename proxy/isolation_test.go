package proxy

import (
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/routing"
)

// One hung, slow, flooding or overloaded peer changes nothing for traffic that does not involve it.

// besideHung returns a rig with a producer that never answers, and one that does.
func besideHung(t *testing.T, options Options, adjust func(*Settings)) (r *rig, hung, healthy *producer) {
	hung, healthy = newProducer(t, 1), newProducer(t, 2)
	hung.spec.MaxInFlight = 2
	hung.hold()
	return newRigWith(t, options, adjust, hung, healthy), hung, healthy
}

func aimedAt(p *producer, size int, pairs ...string) *sbi.Message {
	req := request(http.MethodPost, "/nsmsf-sms/v2/x", append(pairs, sbi.HeaderTargetAPIRoot, p.APIRoot())...)
	req.Body = make([]byte, size)
	return req
}

func TestFullQueueOfOneProducerIsNotAnnouncedAndLeavesOthersAPlace(t *testing.T) {
	r, hung, healthy := besideHung(t, Options{}, func(s *Settings) { s.Priority.Queue, s.Priority.MaxWait = 4, time.Minute })
	for range 2 + 4 {
		r.start(aimedAt(hung, 0, sbi.HeaderMessagePriority, "10"))
	}
	wantAbout(t, "served by the hung one", r.served(20, func(int) *sbi.Message { return aimedAt(hung, 0) }), 0, 0)
	r.clock.Advance(time.Second)
	wantHeader(t, r.send(aimedAt(healthy, 0)), sbi.HeaderOCI)

	r.settings.Limits.InFlight = 1
	r.Configure(r.settings)
	release := healthy.hold()
	first, second := r.start(aimedAt(healthy, 0)), r.start(aimedAt(healthy, 0))
	close(release)
	wantStatus(t, <-first, 204)
	wantStatus(t, <-second, 204)
}

func TestBodiesThatWaitForOneProducerLeaveBuffersForOthers(t *testing.T) {
	const buffers, size = 4 << 20, 128 << 10
	for _, priority := range []string{"24", "10", "0"} {
		r, hung, healthy := besideHung(t, Options{Buffers: buffers}, nil)
		for range buffers / size {
			r.start(aimedAt(hung, size, sbi.HeaderMessagePriority, priority))
		}
		wantOwnProblem(t, r.send(aimedAt(hung, size, sbi.HeaderMessagePriority, priority)), 503, sbi.CauseNFCongestion, "its share of limits.buffers")
		r.clock.Advance(500 * time.Millisecond)
		wantStatus(t, r.send(aimedAt(healthy, size)), 204)
	}
}

func TestQueueAtOneProducerLeavesAConsumerStreamsForOthers(t *testing.T) {
	r, hung, healthy := besideHung(t, Options{}, func(s *Settings) { s.Limits.Streams = 32 })
	for range 32 {
		r.start(aimedAt(hung, 0))
	}
	wantOwnProblem(t, r.send(aimedAt(hung, 0)), 503, sbi.CauseNFCongestion, "limits.streams")
	wantStatus(t, r.send(aimedAt(healthy, 0)), 204)
	if got := r.count("connections"); got != 1 {
		t.Errorf("the consumer used %d connections", got)
	}
}

func TestRetriesThatOneProducerCausesLeaveOthersTheirBudget(t *testing.T) {
	smsfs, _ := lineUp(t, 1, problem(503, sbi.CauseNFCongestion))
	udms := []*producer{standby(t, 11), standby(t, 12)}
	for _, p := range udms {
		p.spec.NFType, p.spec.ID.Set = sbi.NFTypeUDM, "set2"
	}
	udms[0].always(problem(503, sbi.CauseNFCongestion))
	r := newRigWith(t, Options{Routing: routing.Options{EjectAfter: 100}}, func(s *Settings) { s.Retry.Burst, s.Retry.Budget = 2, 0 }, append(smsfs, udms...)...)
	wantAbout(t, "served by the second SMSF", r.served(10, withPriority("24")), 2, 2)
	wantStatus(t, r.send(request(http.MethodGet, "/nudm-sdm/v2/x")), 204)
}

func TestSlowHTTP1ReadersHoldOnlyTheirShareOfTheBuffers(t *testing.T) {
	const buffers, size = 32 << 20, 4 << 20
	p := newProducer(t, 1)
	p.always(&sbi.Message{Status: 200, Body: make([]byte, size)})
	r := newRigWith(t, Options{Buffers: buffers}, func(s *Settings) { s.Timeouts.Write = time.Hour }, p)
	get := func(agent string) string {
		return "POST /nsmsf-sms/v2/x HTTP/1.1\r\nHost: scp\r\nContent-Length: 0\r\nUser-Agent: " + agent + "\r\n\r\n"
	}
	// Pipes take nothing that is not read, whatever the kernel's buffers would.
	listener := make(pipes)
	go func() { _ = r.Serve(listener) }()
	var slow []net.Conn
	for n := 1; n <= 12; n++ {
		near, far := net.Pipe()
		listener <- far
		slow = append(slow, near)
		_, _ = io.WriteString(near, get("slow"))
		testenv.Eventually(t, "it is answered", func() bool { return r.count("requests_total") == n })
	}
	testenv.Eventually(t, "three responses are counted", func() bool { return r.count("buffered_bytes") == 3*size })
	if resp := sendHTTP1(t, r.dial(), get("other")); len(resp.Body) != size {
		t.Errorf("another consumer got %d %.200s", resp.Status, resp.Body)
	}
	refused := readHTTP1Response(t, slow[11])
	wantStatus(t, refused, 502)
	wantHeader(t, refused, sbi.HeaderResponseInfo, "no-retry=true")
	wantStatus(t, readHTTP1Response(t, slow[0]), 200)
	for _, conn := range slow[1:] {
		conn.Close()
	}
	testenv.Eventually(t, "the buffers are given back", func() bool { return r.count("buffered_bytes") == 0 })
	slow[0].Close()
}

func TestUnfinishedUploadsOnManyConnectionsHoldOnlyOneShare(t *testing.T) {
	const buffers, size = 4 << 20, 128 << 10
	p := newProducer(t, 1)
	r := newRigWith(t, Options{Buffers: buffers}, nil, p)
	for range 2 * buffers / size {
		c := newRawConsumer(t, r.dial())
		c.open(1, false, "/x", sbi.HeaderUserAgent, "slow")
		for range size / 16384 {
			_ = c.WriteData(1, false, make([]byte, 16384))
		}
		c.open(3, true, "/", sbi.HeaderVia, testVia) // whose answer shows that the rest has been read
		c.await(3)
	}
	wantAbout(t, "bytes held", r.count("buffered_bytes"), buffers/4, buffers/2+buffers/4)
	wantStatus(t, r.send(aimedAt(p, size)), 204)
}

func TestLackOfCPUIsShedAndAnnouncedToTheFloodAlone(t *testing.T) {
	r := newRig(t, nil, newProducer(t, 1))
	flood := func(int) *sbi.Message { return sendSMS(supi(1), sbi.HeaderUserAgent, "flood") }
	other := sbihttp.Dial(t, r.root.String())
	r.measureCPU(admission.CPUReading{Share: 1, Lag: time.Second})
	for range 20 {
		r.served(20, flood)
		resp := other.ServeSBI(t.Context(), sendSMS(supi(2), sbi.HeaderUserAgent, "other"))
		wantStatus(t, resp, 204)
		wantHeader(t, resp, sbi.HeaderOCI)
		r.clock.Advance(admission.Tick)
	}
	wantAbout(t, "served of the flood", r.served(20, flood), 0, 2)
	if r.send(flood(0)).Header.Get(sbi.HeaderOCI) == "" {
		t.Error("the flood was not asked to hold back")
	}
}

func TestAddressWithAllConnectionsGivesOneUpToAnother(t *testing.T) {
	r := newRig(t, func(s *Settings) { s.Limits.Connections = 3 }, newProducer(t, 1))
	for range 3 {
		wantStatus(t, sendHTTP1(t, r.dial(), sized(1)), 204)
	}
	other, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}).Dial("tcp", r.root.Authority)
	if err != nil {
		t.Skip("this needs a second loopback address: ", err)
	}
	defer other.Close()
	wantStatus(t, sendHTTP1(t, other, sized(1)), 204)
	if _, err := r.dial().Read(make([]byte, 1)); err == nil || r.count("connections") != 3 {
		t.Errorf("the first address got its connection back: %v", err)
	}
}

// free5GC's client hangs up a second after a PING.
func TestPingIsAnsweredWhenEverythingIsFull(t *testing.T) {
	r, hung, _ := besideHung(t, Options{Buffers: 1 << 20}, func(s *Settings) { s.Limits.Streams, s.Priority.Queue = 8, 2 })
	r.measureCPU(admission.CPUReading{Share: 1, Lag: time.Second})
	c := newRawConsumer(t, r.dial())
	for id := uint32(1); id < 20; id += 2 {
		c.open(id, true, "/nsmsf-sms/v2/x", sbi.HeaderTargetAPIRoot, hung.APIRoot())
	}
	c.await(19)
	r.clock.Advance(900 * time.Millisecond)
	rest := 1<<20 - r.budget.Used()
	r.budget.Take(rest, true)
	defer r.budget.Give(rest)
	for range 100 {
		_ = c.WritePing(false, [8]byte{})
		for answered := false; !answered; {
			frame, err := c.ReadFrame()
			if err != nil {
				t.Fatal(err)
			}
			_, answered = frame.(*http2.PingFrame)
		}
	}
}
