package h2

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func openConns(c *Client) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.conns)
}

func tellPort(w http.ResponseWriter, r *http.Request) { w.Header().Set("x-from", r.RemoteAddr) }

func TestRequestsUseTwoConnections(t *testing.T) {
	client := startClient(t, plain, plain.startHTTPServer(t, tellPort), ClientOptions{})
	from := map[string]bool{}
	testenv.Eventually(t, "a second connection is used", func() bool {
		from[send(t, client, post(nil)).answer(t).Header.Get("x-from")] = true
		return len(from) == 2
	})
	if n := openConns(client); n != 2 {
		t.Errorf("%d connections", n)
	}
}

func TestFullConnectionsAreAddedToUpToTheLimit(t *testing.T) {
	h := newHolder()
	server := startServer(t, plain, ServerOptions{MaxStreams: 2}, h.serve)
	client := startClient(t, plain, server.addr, ClientOptions{MaxConns: 3})
	var calls []*result
	for range 7 {
		calls = append(calls, send(t, client, post(nil)))
	}
	testenv.Eventually(t, "six requests have arrived", func() bool { return len(h.streams) == 6 })
	for range calls {
		echo(await(t, h.streams))
	}
	for _, call := range calls {
		call.answer(t)
	}
	if n := openConns(client); n != 3 {
		t.Errorf("%d connections", n)
	}
}

func TestConnectionIsReplacedWhenItsStreamIDsRunOut(t *testing.T) {
	client := startClient(t, plain, plain.startHTTPServer(t, tellPort), ClientOptions{MaxConns: 1})
	client.firstID = maxStreamID - 4
	var calls []*result
	for range 12 {
		calls = append(calls, send(t, client, post(pattern(5))))
	}
	from := map[string]int{}
	for _, call := range calls {
		from[call.answer(t).Header.Get("x-from")]++
	}
	if len(from) != 4 {
		t.Errorf("want three requests on each connection, got %v", from)
	}
	// The last request may have had a fresh one dialled.
	testenv.Eventually(t, "the spent connections are closed", func() bool { return openConns(client) <= 1 })
}

func TestConnectionsDoNotRunOutOfStreamIDsTogether(t *testing.T) {
	client := startClient(t, plain, plain.startHTTPServer(t, tellPort), ClientOptions{MaxConns: 1})
	client.firstID = maxStreamID - 64
	served := map[string]int{}
	for range 33 + 31 + 1 {
		served[send(t, client, post(nil)).answer(t).Header.Get("x-from")]++
	}
	if got := slices.Sorted(maps.Values(served)); !slices.Equal(got, []int{1, 31, 33}) {
		t.Errorf("requests on each connection: %v", got)
	}
}

func TestWaitingRequestsMoveToANewConnectionAfterGoAway(t *testing.T) {
	listener := plain.listen(t)
	client := startClient(t, plain, listener.Addr().String(), ClientOptions{MaxConns: 1})
	taken, refused, waiting := send(t, client, post(nil)), send(t, client, post(nil)), send(t, client, post(nil))
	old := acceptPeer(t, listener, streamsOf(2))
	old.expect("HEADERS 1 / end", "HEADERS 3 / end")
	old.must(old.WriteGoAway(1, http2.ErrCodeNo, nil))
	_ = refused.ends(t, Refused)
	fresh := acceptPeer(t, listener)
	for _, p := range []*peer{fresh, old} {
		p.headers(1, true, ":status", "204")
	}
	taken.answer(t)
	waiting.answer(t)
	old.expect("GOAWAY 0 NO_ERROR", "closed")
}

func TestOneConnectionServesWhileTheSecondCannotBeDialled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		var dials atomic.Int32
		client := startClient(t, plain, "", ClientOptions{Dial: func(context.Context) (net.Conn, error) {
			if dials.Add(1) > 1 {
				return nil, errors.New("refused")
			}
			return near, nil
		}})
		opening := send(t, client, post(nil))
		p := afterPreface(t, far)
		synctest.Wait()
		p.settle()
		p.answerOpening(opening)
		for i, step := range []struct {
			wait  time.Duration
			dials int32
		}{{0, 3}, {redialPause - time.Millisecond, 3}, {time.Millisecond, 4}} {
			pass(step.wait)
			call, id := send(t, client, post(nil)), uint32(2*i+3)
			p.expect(fmt.Sprintf("HEADERS %d / end", id))
			p.headers(id, true, ":status", "204")
			call.answer(t)
			if synctest.Wait(); dials.Load() != step.dials {
				t.Errorf("step %d: %d dials", i, dials.Load())
			}
		}
	})
}

func TestProbeNeedsAnAnswerToItsPing(t *testing.T) {
	client, p := scripted(t, ClientOptions{})
	probe := func(ctx context.Context) <-chan error {
		done := make(chan error, 1)
		go func() { done <- client.Probe(ctx) }()
		p.skipTo("PING")
		return done
	}
	answered := probe(t.Context())
	p.ackPing("\x01")
	if err := await(t, answered); err != nil {
		t.Error(err)
	}

	ctx, cancel := context.WithCancel(t.Context())
	ignored := probe(ctx)
	p.ackPing("\x01")
	p.settle()
	cancel()
	if err := await(t, ignored); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}

	lost := probe(t.Context())
	p.socket.Close()
	if await(t, lost) == nil {
		t.Error("a closed connection passed")
	}
}
