package h2

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestMain(m *testing.M) { testenv.RunWithoutLeaks(m) }

// patience only ends a test that hangs.
const patience = 30 * time.Second

// link is clear text, or TLS if it has configurations.
type link struct{ server, client *tls.Config }

var plain link

func overBothTransports(t *testing.T, test func(*testing.T, link)) {
	t.Run("clear", func(t *testing.T) { test(t, plain) })
	t.Run("TLS", func(t *testing.T) {
		lender := httptest.NewUnstartedServer(nil) // of its certificate
		lender.EnableHTTP2 = true
		lender.StartTLS()
		secure := link{lender.TLS, lender.Client().Transport.(*http.Transport).TLSClientConfig.Clone()}
		secure.client.ServerName, secure.client.NextProtos = "example.com", []string{"h2"}
		lender.Close()
		test(t, secure)
	})
}

func (l link) url(addr string) string {
	if l.server != nil {
		return "https://" + addr + "/"
	}
	return "http://" + addr + "/"
}

func (l link) listen(t testing.TB) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	if l.server != nil {
		return tls.NewListener(listener, l.server)
	}
	return listener
}

func (l link) dial(ctx context.Context, addr string) (net.Conn, error) {
	if l.client != nil {
		return (&tls.Dialer{Config: l.client}).DialContext(ctx, "tcp", addr)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

func onlyHTTP2() *http.Protocols {
	p := new(http.Protocols)
	p.SetHTTP2(true)
	p.SetUnencryptedHTTP2(true)
	return p
}

func (l link) httpClient(t testing.TB) *http.Client {
	transport := &http.Transport{Protocols: onlyHTTP2(), TLSClientConfig: l.client, ExpectContinueTimeout: 2 * patience}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: patience}
}

func (l link) startHTTPServer(t testing.TB, h http.HandlerFunc) string {
	listener := l.listen(t)
	server := &http.Server{Handler: h, Protocols: onlyHTTP2(), ErrorLog: log.New(io.Discard, "", 0)}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}

// serveFunc is a Handler to which a request is urgent if it has x-urgent.
type serveFunc func(*Stream)

func (f serveFunc) Serve(s *Stream)              { f(s) }
func (serveFunc) Lagging(time.Duration)          {}
func (serveFunc) Share(*sbi.Message) *Share      { return nil }
func (f serveFunc) Urgent(req *sbi.Message) bool { return req.Header.Get("x-urgent") != "" }

var refusalStatus = map[Refusal]int{BodyTooLarge: 413, HeadersTooLarge: 431, OverBudget: 503, TooSlow: 408}

func echo(s *Stream) {
	urgent := serveFunc(nil).Urgent(&s.Request)
	if s.Refusal != NotRefused {
		s.Respond(&sbi.Message{Status: refusalStatus[s.Refusal]}, urgent)
		return
	}
	s.Respond(&sbi.Message{Status: 200, Header: s.Request.Header, Body: s.Request.Body}, urgent)
}

type testServer struct {
	*Server
	addr string
}

// startServer also checks, when the test ends, that the Budget is whole again.
func startServer(t testing.TB, l link, o ServerOptions, h serveFunc) testServer {
	listener := l.listen(t)
	server := NewServer(o)
	var wg sync.WaitGroup
	wg.Go(func() {
		for {
			socket, err := listener.Accept()
			if err != nil {
				return
			}
			wg.Go(func() {
				defer socket.Close()
				if _, err := io.ReadFull(socket, make([]byte, len(http2.ClientPreface))); err == nil {
					server.ServeConn(socket, h)
				}
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		_ = server.Shutdown(t.Context()) // which has ended
		wg.Wait()
		// A handler may yet have to answer a request that was cancelled.
		testenv.Eventually(t, "the budget is whole", func() bool { return server.options.Budget.Used() == 0 })
	})
	return testServer{server, listener.Addr().String()}
}

func checkWhole(t testing.TB, b *Budget) {
	if used := b.Used(); used != 0 {
		t.Errorf("%d bytes of the budget were not given back", used)
	}
}

func (r *result) ends(t testing.TB, want Outcome) error {
	t.Helper()
	await(t, r.done)
	if r.outcome != want {
		t.Fatalf("outcome %d (%v), want %d", r.outcome, r.err, want)
	}
	return r.err
}

func (r *result) answer(t testing.TB) *sbi.Message {
	t.Helper()
	_ = r.ends(t, Answered)
	return r.resp
}

func await[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatal("gave up waiting")
		panic("unreachable")
	}
}

func post(body []byte) *sbi.Message {
	return &sbi.Message{Method: "POST", Scheme: "http", Authority: "peer", Path: "/", Body: body}
}

// pattern returns bytes that differ from place to place and from size to size.
func pattern(size int) []byte {
	p := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8), byte(size >> 16)}).Read(p)
	return p
}
