package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// pipes is a listener for a synctest bubble, which a socket would keep from moving its clock.
type pipes chan net.Conn

func (l pipes) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipes) Close() error {
	close(l)
	return nil
}

func (pipes) Addr() net.Addr { return nil }

// pipeToProxy connects to a proxy with the default limits and no producer.
func pipeToProxy(t *testing.T) net.Conn {
	settings := DefaultSettings()
	settings.FQDN = "scp1.test"
	p, listener := New(Options{}, settings), make(pipes)
	go func() { _ = p.Serve(listener) }()
	near, far := net.Pipe()
	t.Cleanup(func() {
		near.Close()
		p.Close()
	})
	listener <- far
	return near
}

func TestTimeToSendARequest(t *testing.T) {
	const limit = 10 * time.Second
	const taken = http.StatusBadRequest // by a proxy that knows no producer
	for name, c := range map[string]struct {
		// begin sends all of a request but its end.
		begin    func(*testing.T, net.Conn) (end func(), answer func() int)
		longest  time.Duration
		lateness time.Duration
	}{
		"HTTP/2": {func(t *testing.T, conn net.Conn) (func(), func() int) {
			c := newRawConsumer(t, conn)
			c.open(1, false, "/x")
			return func() { _ = c.WriteData(1, true, nil) }, func() int { return c.await(1).status }
		}, limit, 2 * time.Second},
		"HTTP/1.1": {func(t *testing.T, conn net.Conn) (func(), func() int) {
			_, _ = io.WriteString(conn, post("", "Content-Length: 1"))
			return func() { _, _ = io.WriteString(conn, "x") }, func() int { return readHTTP1Response(t, conn).Status }
		}, limit - time.Nanosecond, 0},
	} {
		t.Run(name, func(t *testing.T) {
			for _, wait := range []time.Duration{limit - time.Millisecond, c.longest} {
				synctest.Test(t, func(t *testing.T) {
					end, answer := c.begin(t, pipeToProxy(t))
					time.Sleep(wait)
					if end(); answer() != taken {
						t.Errorf("it was not taken after %v", wait)
					}
				})
			}
			synctest.Test(t, func(t *testing.T) {
				start := time.Now()
				_, answer := c.begin(t, pipeToProxy(t))
				if status, took := answer(), time.Since(start); status != 408 || took < limit || took > limit+c.lateness {
					t.Errorf("%d after %v", status, took)
				}
			})
		})
	}
}

func TestConnectionThatNeverShowsItsProtocolIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, conn := time.Now(), pipeToProxy(t)
		_, _ = io.WriteString(conn, "PRI * HT")
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, io.EOF) || time.Since(start) != 10*time.Second {
			t.Errorf("%v after %v", err, time.Since(start))
		}
	})
}

func TestRedirectBuysNoTime(t *testing.T) {
	first, p, redirect := newProducer(t, 1), newProducer(t, 2), make(chan struct{})
	first.handle(func(_ context.Context, req *sbi.Message) *sbi.Message {
		<-redirect
		return response(307, sbi.HeaderLocation, p.APIRoot()+req.Path)
	})
	p.hold()
	r := newRig(t, nil, first)
	answer := r.start(sendSMS(supi(1)))
	first.waitFor(t, 1)
	r.clock.Advance(4 * time.Second)
	close(redirect)
	p.waitFor(t, 1)
	if r.clock.Advance(6*time.Second - time.Millisecond); r.count("requests_total", "504") != 0 {
		t.Fatal("it ended early")
	}
	r.clock.Advance(time.Millisecond)
	wantOwnProblem(t, <-answer, 504, sbi.CauseTimedOutRequest, "may have processed")
}

func TestHandshakeThatNeverEndsIsNotSent(t *testing.T) {
	silent := sbi.APIRoot{Scheme: "https", Authority: listen(t).Addr().String()}
	r := newRig(t, func(s *Settings) { s.Timeouts.Dial = 20 * time.Millisecond }, &producer{spec: specOf(1, silent)})
	wantOwnProblem(t, r.send(sendSMS(supi(1))), 504, sbi.CauseTargetNFNotReachable, "did not take")
}

func TestDeadlines(t *testing.T) {
	const stamp = "Mon, 02 Jan 2006 15:04:05.000 GMT"
	for name, c := range map[string]struct {
		req   func(now time.Time) *sbi.Message
		after time.Duration
	}{
		"the default":  {func(time.Time) *sbi.Message { return sendSMS(supi(1)) }, 10 * time.Second},
		"an MT SMS":    {func(time.Time) *sbi.Message { return sendMTSMS(supi(1)) }, 2 * time.Minute},
		"Max-Rsp-Time": {func(time.Time) *sbi.Message { return sendMTSMS(supi(1), sbi.HeaderMaxRspTime, "300") }, 300 * time.Millisecond},
		"from the sender's time": {func(now time.Time) *sbi.Message {
			return sendSMS(supi(1), sbi.HeaderMaxRspTime, "3000", sbi.HeaderSenderTimestamp, now.Add(-time.Second).Format(stamp))
		}, 2 * time.Second},
		"a clock that is ahead": {func(now time.Time) *sbi.Message {
			return sendSMS(supi(1), sbi.HeaderMaxRspTime, "3000", sbi.HeaderSenderTimestamp, now.Add(time.Hour).Format(stamp))
		}, 3 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProducer(t, 1)
			p.hold()
			r := newRig(t, nil, p)
			answer := r.start(c.req(r.clock.Now()))
			p.waitFor(t, 1)
			if r.clock.Advance(c.after - time.Millisecond); r.count("requests_total", "504") != 0 {
				t.Fatal("it ended early")
			}
			r.clock.Advance(time.Millisecond)
			resp := <-answer
			wantOwnProblem(t, resp, 504, sbi.CauseTimedOutRequest, "may have processed")
			wantHeader(t, resp, sbi.HeaderResponseInfo, "no-retry=true")
		})
	}
}

func TestRequestThatHasExpiredIsNotSent(t *testing.T) {
	p := newProducer(t, 1)
	old := sendSMS(supi(1), sbi.HeaderMaxRspTime, "10000", sbi.HeaderSenderTimestamp, "Sun, 04 Aug 2019 08:49:37.845 GMT")
	wantOwnProblem(t, newRig(t, nil, p).send(old), 504, sbi.CauseTimedOutRequest, "timeouts.senderTimestamp")
	wantRequests(t, p, 0)
	wantStatus(t, newRig(t, func(s *Settings) { s.Timeouts.SenderTimestamp = false }, p).send(old), 204)
}
