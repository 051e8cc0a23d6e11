package http1

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/valyala/fasthttp"
)

const (
	// firstByteGrace is how long after it was accepted a silent connection may hold up a shutdown.
	firstByteGrace = 100 * time.Millisecond
	shutdownPoll   = 2 * time.Millisecond
)

// WithShutdown takes over a server's ConnState, and returns the function that
// stops the server: it closes the listener, and waits for the open requests
// until ctx ends. fasthttp's own Shutdown looks only every 100 ms, and waits 5 s
// for a connection that has sent nothing, such as a browser's spare one.
func WithShutdown(server *fasthttp.Server) (shutdown func(ctx context.Context) error) {
	var silent sync.Map // from net.Conn to the time at which it was accepted
	server.ConnState = func(conn net.Conn, state fasthttp.ConnState) {
		if state == fasthttp.StateNew {
			silent.Store(conn, time.Now())
		} else {
			silent.Delete(conn)
		}
	}
	closeSilent := func(conn, accepted any) bool {
		if time.Since(accepted.(time.Time)) > firstByteGrace {
			conn.(net.Conn).Close()
		}
		return true
	}
	return func(ctx context.Context) error {
		waiting, stopWaiting := context.WithCancel(ctx)
		var poller sync.WaitGroup
		defer poller.Wait()
		defer stopWaiting()
		poller.Go(func() {
			for waiting.Err() == nil {
				silent.Range(closeSilent)
				if time.Sleep(shutdownPoll); server.GetOpenConnectionsCount() <= 0 {
					stopWaiting()
				}
			}
		})
		if err := server.ShutdownWithContext(waiting); waiting.Err() == nil {
			return err
		}
		return ctx.Err()
	}
}
