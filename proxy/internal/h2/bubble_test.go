package h2

import (
	"net"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
)

// Every test in which time passes runs in a synctest bubble, over net.Pipe.
// There the clock moves only while all goroutines are blocked, so a timer never
// finds a write open that was about to end, and a busy machine delays nothing.

// bubble runs a subtest on synctest's clock.
func bubble(t *testing.T, name string, test func(*testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

// pass lets time go by, and everything happen that it causes.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// servePipe serves one end of a net.Pipe, which buffers nothing, and returns a
// peer on the other. What the peer has not read is thus still the server's.
func servePipe(t testing.TB, o ServerOptions, h serveFunc) *peer {
	near, far := net.Pipe()
	server := NewServer(o)
	done := make(chan struct{})
	go func() {
		defer close(done)
		server.ServeConn(far, h)
	}()
	t.Cleanup(func() {
		<-done
		checkWhole(t, server.options.Budget)
	})
	return newPeer(t, near)
}

// pipeTo is servePipe with SETTINGS exchanged.
func pipeTo(t testing.TB, o ServerOptions, h serveFunc, settings ...http2.Setting) *peer {
	p := servePipe(t, o, h)
	p.settle(settings...)
	return p
}

// pipeClient returns a Client of one connection at a time, and a function that
// takes the far end of its next one and sends no SETTINGS.
func pipeClient(t testing.TB, o ClientOptions) (client *Client, accept func() *peer) {
	dialled := make(chan net.Conn, 8)
	dial := func() (net.Conn, error) {
		near, far := net.Pipe()
		dialled <- far
		return near, nil
	}
	return clientOver(t, dial, o), func() *peer { return afterPreface(t, await(t, dialled)) }
}

// scriptedPipe is scripted for a bubble.
func scriptedPipe(t testing.TB, o ClientOptions, settings ...http2.Setting) (*Client, *peer) {
	client, accept := pipeClient(t, o)
	opening := send(t, client, post(nil))
	p := accept()
	p.settle(settings...)
	p.answerOpening(opening)
	return client, p
}
