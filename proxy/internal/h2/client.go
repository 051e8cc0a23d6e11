package h2

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/prefetch"
)

// Errors that say more than the Outcome does.
var (
	// ErrBusy means that MaxPending requests wait already. Nothing was sent.
	ErrBusy = errors.New("too many requests wait for a connection to the peer")
	// ErrClosed means that Shutdown or Close has been called.
	ErrClosed = errors.New("closed")
	// ErrRequestTooLarge comes with NotSent. It is no fault of the peer's.
	ErrRequestTooLarge = errors.New("the request's headers are larger than the peer accepts")
	// ErrResponseTooLarge comes with Unknown.
	ErrResponseTooLarge = errors.New("the response is too large")
	// ErrOverBudget comes with Unknown.
	ErrOverBudget = errors.New("no buffer space is left for the response")
)

// ClientOptions describe a peer. All but Dial have a default.
type ClientOptions struct {
	// Dial returns a connection that is ready for HTTP/2's preface.
	Dial func(context.Context) (net.Conn, error)
	// MinConns are opened on first use, and up to MaxConns when those are full.
	MinConns, MaxConns int
	MaxPending         int // requests that may wait for a connection or a stream
	MaxBody            int // of a response
	MaxHeaderBytes     int // of a response
	Budget             *Budget
	Urgent             bool // responses may use the Budget's reserve
	Clock              clock.Clock
	// PingInterval is the silence after which the peer is sent a PING. It has
	// as long again to answer, or WriteTimeout if that is shorter.
	PingInterval time.Duration
	WriteTimeout time.Duration // for a peer that does not read, or opens no window
	IdleTimeout  time.Duration // for a connection without streams
}

// Client sends requests to one peer. It holds no goroutine or socket until it
// is used, or once it has been idle.
type Client struct {
	options    ClientOptions
	dials      context.Context
	stopDials  context.CancelFunc
	goroutines sync.WaitGroup
	calls      sync.Pool // its own, so that mu guards a call in every life

	mu      sync.Mutex // also that of every connection
	closed  bool
	pending queue
	probes  []*probe
	connPool
	failures  []*call // whose receivers have yet to be told
	reporting bool
}

// NewClient returns a Client.
func NewClient(o ClientOptions) *Client {
	o.MinConns = cmp.Or(o.MinConns, min(2, cmp.Or(o.MaxConns, 2)))
	o.MaxConns = max(cmp.Or(o.MaxConns, 16), o.MinConns)
	o.MaxPending = cmp.Or(o.MaxPending, 4096)
	o.MaxBody = cmp.Or(o.MaxBody, defaultMaxBody)
	o.MaxHeaderBytes = cmp.Or(o.MaxHeaderBytes, defaultMaxHeaderBytes)
	o.Budget = cmp.Or(o.Budget, NewBudget(defaultBudget))
	o.Clock = clock.OrSystem(o.Clock)
	o.PingInterval = cmp.Or(o.PingInterval, time.Minute)
	o.WriteTimeout = cmp.Or(o.WriteTimeout, defaultTimeout)
	o.IdleTimeout = cmp.Or(o.IdleTimeout, defaultIdleTimeout)
	c := &Client{options: o}
	c.firstID = 1
	c.dials, c.stopDials = context.WithCancel(context.Background())
	c.calls.New = func() any {
		k := &call{client: c}
		k.call = k
		return k
	}
	return c
}

// Send starts a request. It never blocks and never calls r itself. An error
// means that nothing was sent and that r will not be called. Otherwise req must
// stay unchanged until r is called or Cancel detaches it.
func (c *Client) Send(req *sbi.Message, r Receiver) (Call, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return Call{}, ErrClosed
	}
	var conn *clientConn
	if c.pending.len == 0 {
		conn = c.pick()
	}
	if conn == nil && c.pending.len >= c.options.MaxPending {
		return Call{}, ErrBusy
	}
	k := c.calls.Get().(*call)
	prefetch.Value(k)
	k.request, k.receiver = req, r
	handle := Call{k, k.life}
	if conn != nil {
		conn.start(k)
	} else {
		c.pending.push(&k.stream)
	}
	c.dialAsNeeded()
	return handle, nil
}

// Shutdown refuses new calls, and closes each connection when the calls that
// were accepted have finished. It does not block.
func (c *Client) Shutdown() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closed = true
	c.dispatch()
}

// Close fails every call, closes every connection and waits for the Client's
// goroutines. It must not be called from a Receiver.
func (c *Client) Close() {
	c.mu.Lock()
	c.closed = true
	c.stopDials()
	c.failWaiting(ErrClosed)
	for _, conn := range c.conns {
		conn.abort(ErrClosed)
	}
	c.mu.Unlock()
	c.goroutines.Wait()
}
