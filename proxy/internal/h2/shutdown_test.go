package h2

import (
	"context"
	"errors"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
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

func TestClientShutdownFinishesItsCalls(t *testing.T) {
	client, p := scripted(t, ClientOptions{}, streamsOf(1))
	first, waiting := send(t, client, post(nil)), send(t, client, post(nil))
	client.Shutdown()
	if _, err := client.Send(post(nil), nil); !errors.Is(err, ErrClosed) {
		t.Error(err)
	}
	p.expect("HEADERS 3 / end")
	p.headers(3, true, ":status", "204")
	p.expect("HEADERS 5 / end")
	p.headers(5, true, ":status", "204")
	p.expect("GOAWAY 0 NO_ERROR", "closed")
	first.answer(t)
	waiting.answer(t)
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
