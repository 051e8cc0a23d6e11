package h2

import (
	"cmp"
	"context"
	"net"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// ServerOptions are a Server's limits. Each has a default.
type ServerOptions struct {
	MaxBody        int
	MaxHeaderBytes int // names and values, plus 32 for each field
	MaxStreams     int // for each connection
	Budget         *Budget
	Clock          clock.Clock
	ReadTimeout    time.Duration // for a whole request
	WriteTimeout   time.Duration // for a peer that does not read, or opens no window
	IdleTimeout    time.Duration // for a connection without streams
}

// Handler takes the requests of one connection. Its methods are called one at
// a time with no lock of this package held, and must not block.
type Handler interface {
	// Urgent reports whether a request, of which only the headers are known, may
	// use the Budget's reserve. It is asked only when that matters.
	Urgent(req *sbi.Message) bool
	// Share returns the peer's share of the Budget, or nil where the connection is
	// judged alone. It is asked once, with the headers of the first request.
	Share(req *sbi.Message) *Share
	// Lagging says how long input now waits in the socket, while it comes faster than it is handled.
	Lagging(wait time.Duration)
	// Serve takes a request that is whole, or else has a Refusal.
	Serve(s *Stream)
}

// Server serves HTTP/2 on the connections it is given.
type Server struct {
	options ServerOptions

	mu       sync.Mutex
	conns    map[*serverConn]struct{}
	stopping bool
	stopped  chan struct{} // closed when stopping and no connection is left
}

// NewServer returns a Server.
func NewServer(o ServerOptions) *Server {
	o.MaxBody = cmp.Or(o.MaxBody, defaultMaxBody)
	o.MaxHeaderBytes = cmp.Or(o.MaxHeaderBytes, defaultMaxHeaderBytes)
	o.MaxStreams = cmp.Or(o.MaxStreams, 1024)
	o.Budget = cmp.Or(o.Budget, NewBudget(defaultBudget))
	o.Clock = clock.OrSystem(o.Clock)
	o.ReadTimeout = cmp.Or(o.ReadTimeout, defaultTimeout)
	o.WriteTimeout = cmp.Or(o.WriteTimeout, defaultTimeout)
	o.IdleTimeout = cmp.Or(o.IdleTimeout, defaultIdleTimeout)
	return &Server{options: o, conns: make(map[*serverConn]struct{}), stopped: make(chan struct{})}
}

// ServeConn serves a connection until it ends, and closes it. The caller has
// already read the 24 octets that open the client's preface.
func (s *Server) ServeConn(socket net.Conn, h Handler) {
	_ = socket.SetDeadline(time.Time{})
	s.mu.Lock()
	if s.stopping {
		s.mu.Unlock()
		c := newServerConn(socket, h, &s.options)
		c.locked(c.stopAccepting)
		c.locked(c.stop)
		c.run()
		return
	}
	c := newServerConn(socket, h, &s.options)
	s.conns[c] = struct{}{}
	s.mu.Unlock()

	c.run()

	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	if s.stopping && len(s.conns) == 0 {
		close(s.stopped)
	}
}

// Shutdown tells every peer to go away and waits until their requests have
// been answered. When ctx ends first, it closes what is left.
func (s *Server) Shutdown(ctx context.Context) error {
	s.mu.Lock()
	if !s.stopping && len(s.conns) == 0 {
		close(s.stopped)
	}
	s.stopping = true
	for c := range s.conns {
		c.locked(c.stop)
	}
	s.mu.Unlock()

	select {
	case <-s.stopped:
		return nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	left := len(s.conns)
	for c := range s.conns {
		c.locked(func() { c.abort(ErrClosed) })
	}
	s.mu.Unlock()
	<-s.stopped
	if left == 0 {
		return nil
	}
	return ctx.Err()
}
