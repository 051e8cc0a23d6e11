package proxy

import (
	"context"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// scripted starts a producer that calls react for each whole request, and counts them.
func scripted(t *testing.T, react func(conn net.Conn, f *http2.Framer, stream uint32), settings ...http2.Setting) (*producer, *atomic.Int32) {
	listener, requests := listen(t), new(atomic.Int32)
	serve := func(conn net.Conn) {
		defer conn.Close()
		f := http2.NewFramer(conn, conn)
		_, _ = io.ReadFull(conn, make([]byte, len(http2.ClientPreface)))
		_ = f.WriteSettings(settings...)
		for frame, err := f.ReadFrame(); err == nil; frame, err = f.ReadFrame() {
			if h := frame.Header(); h.StreamID != 0 && h.Type <= http2.FrameHeaders && h.Flags.Has(http2.FlagDataEndStream) {
				requests.Add(1)
				react(conn, f, h.StreamID)
			}
		}
	}
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go serve(conn)
		}
	}()
	return &producer{spec: specOf(1, sbi.APIRoot{Scheme: "http", Authority: listener.Addr().String()})}, requests
}

func standby(t *testing.T, n int) *producer {
	p := newProducer(t, n)
	p.spec.Priority = n
	return p
}

func TestPOSTWithUnknownOutcomeIsNeverRepeated(t *testing.T) {
	for name, react := range map[string]func(net.Conn, *http2.Framer, uint32){
		"closed": func(conn net.Conn, _ *http2.Framer, _ uint32) { conn.Close() },
		"reset":  func(_ net.Conn, f *http2.Framer, id uint32) { _ = f.WriteRSTStream(id, http2.ErrCodeInternal) },
		"garbage": func(conn net.Conn, _ *http2.Framer, _ uint32) {
			_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\n\r\n")
		},
		"GOAWAY that covers it": func(conn net.Conn, f *http2.Framer, id uint32) {
			_ = f.WriteGoAway(id, http2.ErrCodeNo, nil)
			conn.Close()
		},
	} {
		t.Run(name, func(t *testing.T) {
			first, read := scripted(t, react)
			second := standby(t, 2)
			r := newRig(t, nil, first, second)
			resp := r.send(sendSMS(supi(1)))
			wantOwnProblem(t, resp, 504, sbi.CauseTargetNFNotReachable, "may have processed")
			if !sbi.OutcomeUnknown(resp) || read.Load() != 1 {
				t.Errorf("read %d times; Response-Info %q", read.Load(), resp.Header.Get(sbi.HeaderResponseInfo))
			}
			wantRequests(t, second, 0)
			wantStatus(t, r.send(activate(supi(1))), 204) // a PUT may be repeated
		})
	}
}

func TestOnlyAnIdempotentMethodOfAnUnreadAPIIsRepeated(t *testing.T) {
	for method, status := range map[string]int{"GET": 204, "PUT": 204, "DELETE": 204, "POST": 504, "PATCH": 504} {
		first, read := scripted(t, func(_ net.Conn, f *http2.Framer, id uint32) { _ = f.WriteRSTStream(id, http2.ErrCodeInternal) })
		second := standby(t, 2)
		wantStatus(t, newRig(t, nil, first, second).send(request(method, "/vendor-api/v1/x", sbi.HeaderDiscoverySetID, testSet)), status)
		if sent := int(read.Load()) + len(second.requests()); status == 504 && sent != 1 {
			t.Errorf("a %s was sent %d times", method, sent)
		}
	}
}

func TestRefusedPOSTIsResentAndThenFailsOverUnlessItBelongsThere(t *testing.T) {
	for name, react := range map[string]func(net.Conn, *http2.Framer, uint32){
		"REFUSED_STREAM":   func(_ net.Conn, f *http2.Framer, id uint32) { _ = f.WriteRSTStream(id, http2.ErrCodeRefusedStream) },
		"above the GOAWAY": func(_ net.Conn, f *http2.Framer, _ uint32) { _ = f.WriteGoAway(0, http2.ErrCodeNo, nil) },
	} {
		t.Run(name, func(t *testing.T) {
			first, read := scripted(t, react)
			second := standby(t, 2)
			r := newRig(t, nil, first, second)
			wantStatus(t, r.sendAsTimePasses(sendSMS(supi(1))), 204)
			if read.Load() != 8 {
				t.Errorf("the first producer saw it %d times, want 8", read.Load())
			}
			resp := r.sendAsTimePasses(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, first.spec.Root.String()))
			wantOwnProblem(t, resp, 504, sbi.CauseTargetNFNotReachable, "did not take")
			wantRequests(t, second, 1)
		})
	}
}

func TestUnreachableInstanceIsEjectedProbedAndBroughtBack(t *testing.T) {
	first, second := newProducer(t, 1), standby(t, 2)
	first.Close()
	r := newRig(t, nil, first, second)
	for range 3 {
		wantStatus(t, r.send(sendSMS(supi(1))), 204)
	}
	if retries := r.count("retries_total", "failover"); retries != 1 || r.count("instance_up", instanceID(1)) != 0 {
		t.Fatalf("%d failovers; an ejected instance should not be tried", retries)
	}
	r.clock.Advance(time.Second)
	if r.count("instance_up", instanceID(1)) != 0 {
		t.Fatal("a failed probe brought it back")
	}
	back, err := sbihttp.Listen(first.spec.Root.Authority, first)
	if err != nil {
		t.Fatal(err)
	}
	defer back.Close()
	r.clock.Advance(2 * time.Second)
	wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderProducerID, first.spec.ID.String())
}

func TestFailingInstanceIsEjectedButAPhoneErrorIsNoFailure(t *testing.T) {
	first, second := newProducer(t, 1), standby(t, 2)
	r := newRig(t, nil, first, second)
	first.always(problem(504, sbi.CauseUENotReachable))
	for range 10 {
		wantStatus(t, r.send(sendMTSMS(supi(1))), 504)
	}
	first.always(problem(500, sbi.CauseSystemFailure))
	for range 5 {
		wantStatus(t, r.send(sendSMS(supi(1))), 500)
	}
	wantRequests(t, second, 0)
	wantStatus(t, r.send(sendSMS(supi(1))), 204)
}

func TestErrorAfterAlternativesSaysSo(t *testing.T) {
	first, second := newProducer(t, 1), standby(t, 2)
	first.Close()
	second.Close()
	resp := newRig(t, nil, first, second).send(sendSMS(supi(1)))
	wantOwnProblem(t, resp, 504, sbi.CauseTargetNFNotReachable, "did not take")
	wantHeader(t, resp, sbi.HeaderResponseInfo, "request-retransmitted=true; nfinst="+instanceID(1)+"; nfinst="+instanceID(2))
}

func TestConsumerAndProducerCanForbidARetry(t *testing.T) {
	first, second := newProducer(t, 1), standby(t, 2)
	r := newRig(t, nil, first, second)
	first.always(problem(503, sbi.CauseNFCongestion))
	resp := r.send(sendSMS(supi(1), sbi.HeaderRetryInfo, "no-retries"))
	wantStatus(t, resp, 503)
	wantHeader(t, resp, sbi.HeaderProducerID, first.spec.ID.String())

	first.always(response(503, sbi.HeaderResponseInfo, "no-retry=true"))
	wantHeader(t, r.send(sendSMS(supi(1))), sbi.HeaderResponseInfo, "no-retry=true")
	wantRequests(t, second, 0)
}

func TestFailoverKeepsToTheBindingAndTheSet(t *testing.T) {
	dead, sibling, foreign := newProducer(t, 1), standby(t, 3), standby(t, 2)
	dead.Close()
	foreign.spec.ID.Set = "set2"
	r := newRig(t, nil, dead, sibling, foreign)
	wantStatus(t, r.send(sendSMS(supi(1))), 204)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderTargetAPIRoot, dead.APIRoot())), 204)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+instanceID(1))), 504)
	wantRequests(t, foreign, 0)
	wantStatus(t, r.send(sendSMS(supi(1), sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+instanceID(1)+"; nfset="+testSet+"; backupnf="+instanceID(2))), 204)
	wantRequests(t, foreign, 1)
}

func TestRefusedAcknowledgementIsNotOfferedToAnotherMember(t *testing.T) {
	set, other := lineUp(t, 1, problem(503, sbi.CauseNFCongestion))
	r := newRig(t, nil, set...)
	wantStatus(t, r.send(uplink(supi(1), cpRPAck)), 503)
	wantRequests(t, other, 0)
	wantStatus(t, r.send(sendSMS(supi(1))), 204)
}

func TestCancellationReachesTheProducer(t *testing.T) {
	p, seen := newProducer(t, 1), make(chan struct{})
	p.handle(func(ctx context.Context, _ *sbi.Message) *sbi.Message {
		<-ctx.Done()
		close(seen)
		return response(204)
	})
	r := newRig(t, nil, p)
	ctx, cancel := context.WithCancel(t.Context())
	r.startWith(ctx, sendSMS(supi(1)))
	p.waitFor(t, 1)
	cancel()
	<-seen
	testenv.Eventually(t, "it is counted as cancelled", func() bool { return r.count("requests_total", "499") == 1 })
	if r.count("instance_in_flight") != 0 {
		t.Error("its slot was not given back")
	}
}

func TestShutdownWaitsForAnMTSMSAndLetsItsReportIn(t *testing.T) {
	p, report := newProducer(t, 1), make(chan struct{})
	p.handle(func(_ context.Context, req *sbi.Message) *sbi.Message {
		if strings.HasSuffix(req.Path, "send-mt-sms") {
			<-report
		} else {
			close(report)
		}
		return response(http.StatusOK)
	})
	r := newRig(t, nil, p)
	answer := r.start(sendMTSMS(supi(1)))
	p.waitFor(t, 1)
	stopped := make(chan error)
	go func() { stopped <- r.Shutdown(t.Context()) }()
	testenv.Eventually(t, "the stop has begun", r.port.stopping.Load)
	wantOwnProblem(t, r.send(sendMTSMS(supi(2))), 503, sbi.CauseNFCongestion, "stopping")
	wantStatus(t, r.send(uplink(supi(1), cpRPAck)), 200)
	wantStatus(t, <-answer, 200)
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}
