package h2

import (
	"io"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Client stands in for package endpoint. It uses one ClientConn at a time, and resends nothing.
type Client struct {
	options    ClientOptions
	dial       func() (net.Conn, error)
	goroutines sync.WaitGroup

	mu                        sync.Mutex
	conns                     []*ClientConn // the last is in use
	waiting                   []*result
	open, greeted, terminated bool
}

func startClient(t testing.TB, l link, addr string, o ClientOptions) *Client {
	return clientOver(t, func() (net.Conn, error) { return l.dial(t.Context(), addr) }, o)
}

func clientOver(t testing.TB, dial func() (net.Conn, error), o ClientOptions) *Client {
	c := &Client{options: o, dial: dial}
	if c.options.Lock = &c.mu; o.Budget == nil {
		c.options.Budget = NewBudget(defaultBudget)
	}
	t.Cleanup(func() {
		c.Close()
		checkWhole(t, c.options.Budget)
	})
	return c
}

// only dials a socket once.
func only(socket net.Conn) func() (net.Conn, error) {
	return func() (net.Conn, error) {
		first := socket
		if socket = nil; first == nil {
			return nil, io.EOF
		}
		return first, nil
	}
}

func (c *Client) locked(f func(*ClientConn)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f(c.conns[len(c.conns)-1])
}

func (c *Client) send(r *result) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiting = append(c.waiting, r)
	c.Room()
}

func (c *Client) connect() {
	socket, err := c.dial()
	c.mu.Lock()
	if err != nil {
		c.Retired(err)
		c.mu.Unlock()
		return
	}
	conn := NewClientConn(socket, c.options, c)
	if c.conns = append(c.conns, conn); c.terminated {
		conn.Close(ErrClosed)
	}
	c.mu.Unlock()
	conn.Run()
}

func (c *Client) Greeted() { c.greeted = true }

func (c *Client) Room() {
	if len(c.waiting) > 0 && !c.open {
		c.open = true
		c.goroutines.Go(c.connect)
	}
	for len(c.waiting) > 0 && c.greeted && c.conns[len(c.conns)-1].CanStart() {
		r := c.waiting[0]
		c.waiting, r.conn = c.waiting[1:], c.conns[len(c.conns)-1]
		var err error
		if r.stream, err = r.conn.Start(r.request, r); err != nil {
			r.Failed(NotSent, err)
		}
	}
}

func (c *Client) Retired(cause error) {
	if !c.greeted || c.terminated {
		for _, r := range c.waiting {
			r.Failed(NotSent, cause)
		}
		c.waiting = nil
	}
	c.open, c.greeted = false, false
}

func (c *Client) Close() {
	c.mu.Lock()
	c.terminated = true
	for _, conn := range c.conns {
		conn.Close(ErrClosed)
	}
	c.mu.Unlock()
	c.goroutines.Wait()
}

// result is a Receiver to wait on. A second end panics.
type result struct {
	client  *Client
	request *sbi.Message
	conn    *ClientConn
	stream  uint32
	// then takes the place of the rest, if it is set.
	then    func(*sbi.Message)
	done    chan struct{}
	resp    *sbi.Message
	outcome Outcome
	err     error
}

func send(t testing.TB, c *Client, req *sbi.Message) *result {
	t.Helper()
	r := &result{client: c, request: req, done: make(chan struct{})}
	c.send(r)
	return r
}

func (r *result) Answered(resp *sbi.Message) {
	if r.then != nil {
		r.then(resp)
		return
	}
	r.resp, r.outcome = resp.Clone(), Answered
	close(r.done)
}

func (r *result) Failed(outcome Outcome, err error) {
	if r.then != nil {
		go r.then(nil)
		return
	}
	r.outcome, r.err = outcome, err
	close(r.done)
}

func (r *result) Cancel() (detached, sent bool) {
	c := r.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if i := slices.Index(c.waiting, r); i >= 0 {
		c.waiting = slices.Delete(c.waiting, i, i+1)
		return true, false
	}
	return r.conn != nil && r.conn.Cancel(r.stream, false), true
}
