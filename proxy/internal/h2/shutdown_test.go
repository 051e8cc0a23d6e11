package h2

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

const firstGoAway = "GOAWAY 2147483647 NO_ERROR"

func shutdown(ctx context.Context, s testServer) <-chan error {
	done := make(chan error, 1)
	go func() { done <- s.Shutdown(ctx) }()
	return done
}

func TestShutdownFinishesRequestsThatWereUnderWay(t *testing.T) {
	h := newHolder()
	server := startServer(t, plain, ServerOptions{Clock: clock.NewFake()}, h.serve)
	p := dialPeer(t, server.addr)
	p.request(1, true)
	done := shutdown(t.Context(), server)
	p.expect(firstGoAway, `PING "goaway"`)
	p.request(3, false) // as if it had crossed the GOAWAY
	p.ackPing("goaway")
	p.expect("GOAWAY 3 NO_ERROR")
	p.request(5, false)
	p.body(5, true, pattern(5))
	p.body(3, true, pattern(5))
	p.settle()
	echo(await(t, h.streams))
	echo(await(t, h.streams))
	p.expect("HEADERS 1 200 end", "HEADERS 3 200", "DATA 3 5 end", "closed")
	p.socket.Close()
	if err := await(t, done); err != nil || len(h.streams) > 0 {
		t.Errorf("%v, and %d requests served after the last GOAWAY", err, len(h.streams))
	}
}

func TestShutdownCancelsWhatOutlastsItsContext(t *testing.T) {
	h := newHolder()
	server := startServer(t, plain, ServerOptions{}, h.serve)
	dialPeer(t, server.addr).request(1, true)
	s := await(t, h.streams)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := server.Shutdown(ctx); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
	await(t, h.cancelled)
	s.Respond(&sbi.Message{Status: 200}, false)

	late := connect(t, server.addr)
	late.expect("GOAWAY 0 NO_ERROR", "closed")
}

func TestRetiredConnectionFinishesItsCalls(t *testing.T) {
	client, p := scripted(t, ClientOptions{})
	call := send(t, client, post(nil))
	client.locked((*ClientConn).Retire)
	p.expect("HEADERS 3 / end")
	p.headers(3, true, ":status", "204")
	p.expect("GOAWAY 0 NO_ERROR", "closed")
	call.answer(t)
}

// An idle libcurl reads nothing, so it neither answers the PING nor closes.
func TestShutdownDoesNotWaitForAPeerThatIsIdle(t *testing.T) {
	fake := clock.NewFake()
	server := startServer(t, plain, ServerOptions{Clock: fake}, echo)
	p := dialPeer(t, server.addr)
	p.request(1, true)
	p.expect("HEADERS 1 200 end")
	done := shutdown(t.Context(), server)
	testenv.Eventually(t, "the stop has begun", func() bool { return fake.Pending() == 2 })
	fake.Advance(100 * time.Millisecond)
	p.expect(firstGoAway, `PING "goaway"`, "GOAWAY 1 NO_ERROR", "closed")
	fake.Advance(stopPeriod)
	if err := await(t, done); err != nil {
		t.Error(err)
	}
}

func TestClientCloseFailsItsCalls(t *testing.T) {
	client, p := scripted(t, ClientOptions{}, streamsOf(1))
	first, waiting := send(t, client, post(nil)), send(t, client, post(nil))
	p.expect("HEADERS 3 / end")
	client.Close()
	if !errors.Is(first.ends(t, Unknown), ErrClosed) || !errors.Is(waiting.ends(t, NotSent), ErrClosed) {
		t.Error(first.err, waiting.err)
	}
}
