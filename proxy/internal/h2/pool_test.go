package h2

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/clock"
	"github.com/sbiproxy/sbiproxy/internal/testenv"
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
	testenv.Eventually(t, "the spent connections are closed", func() bool { return openConns(client) == 0 })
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
	server, fake := startServer(t, plain, ServerOptions{}, echo), clock.NewFake()
	var dials atomic.Int32
	client := startClient(t, plain, "", ClientOptions{Clock: fake, Dial: func(ctx context.Context) (net.Conn, error) {
		if dials.Add(1) > 1 {
			return nil, errors.New("refused")
		}
		return plain.dial(ctx, server.addr)
	}})
	for range 100 {
		send(t, client, post(nil)).answer(t)
	}
	before := dials.Load()
	if before > 3 {
		t.Errorf("%d dials without a pause", before)
	}
	testenv.Eventually(t, "it dials again", func() bool {
		fake.Advance(redialPause)
		send(t, client, post(nil)).answer(t)
		return dials.Load() > before
	})
}

func TestIdleClientHoldsNothingAndWorksAgain(t *testing.T) {
	server, fake := startServer(t, plain, ServerOptions{}, echo), clock.NewFake()
	client := startClient(t, plain, server.addr, ClientOptions{MaxConns: 1, Clock: fake, IdleTimeout: 10 * time.Second})
	for range 2 {
		send(t, client, post(nil)).answer(t)
		fake.Advance(11 * time.Second)
		client.goroutines.Wait()
		if fake.Pending() != 0 {
			t.Error("a timer is left")
		}
	}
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

func TestStormOfCancellationsRetiresTheConnectionAndSparesOtherCalls(t *testing.T) {
	listener := plain.listen(t)
	client := startClient(t, plain, listener.Addr().String(), ClientOptions{MaxConns: 1, Clock: clock.NewFake()})
	bystander := send(t, client, post(nil))
	p := acceptPeer(t, listener)
	for range resetBurst + 1 {
		send(t, client, post(nil)).Cancel()
	}
	next := send(t, client, post(nil))
	acceptPeer(t, listener).headers(1, true, ":status", "204")
	p.headers(2*resetBurst+3, true, ":status", "500") // to the call that got no RST_STREAM
	p.headers(1, true, ":status", "204")
	next.answer(t)
	bystander.answer(t)
	if n := strings.Count(strings.Join(p.skipTo("GOAWAY 0 NO_ERROR"), " "), "RST_STREAM"); n != resetBurst {
		t.Errorf("%d resets", n)
	}
}
