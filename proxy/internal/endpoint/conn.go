package endpoint

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// mostRedials is how often a dial is repeated at once where the peer has
// accepted it and then hung up, as a server does that is being reloaded.
const mostRedials = 2

type connState uint8

const (
	connecting connState = iota // until the peer's SETTINGS
	ready
	retired
)

// conn is one of a pool's connections.
type conn struct {
	*h2.ClientConn // nil while it is dialled
	dialPurpose
	pool     *pool
	settings *Settings
	addr     netip.Addr
	state    connState
	used     bool // it has carried a request
	liveness
}

// dialPurpose passes from a dial to its redials.
type dialPurpose struct {
	redials int
	probe   chan<- error
}

func (p *pool) dial(purpose dialPurpose) {
	c := &conn{dialPurpose: purpose, pool: p, settings: p.endpoint.settings}
	p.conns = append(p.conns, c)
	p.connecting++
	p.endpoint.transport.goroutines.Go(c.run)
}

// run dials, and then is the connection's reader.
func (c *conn) run() {
	p, e := c.pool, c.pool.endpoint
	socket, addr, err := e.connect(c)
	e.mu.Lock()
	defer e.mu.Unlock()
	if err != nil {
		c.Retired(err)
	} else {
		o, s := &e.transport.options, c.settings
		c.addr, c.ClientConn = addr, h2.NewClientConn(socket, h2.ClientOptions{
			Lock: &e.mu, MaxBody: s.Body, MaxHeaderBytes: s.Headers, Budget: o.Budget, Share: e.share,
			Urgent: p.class&MPS != 0, Clock: o.Clock, WriteTimeout: s.Write,
		}, c)
		if e.closed {
			c.Close(h2.ErrClosed)
		}
		e.mu.Unlock()
		c.Run()
		e.mu.Lock()
	}
	p.conns = without(p.conns, c)
	p.dispatch()
}

func (c *conn) start(k *Call) (err error) {
	if k.stream, err = c.Start(k.request, k); err == nil {
		k.conn, c.used, c.idle, c.checks = c, true, 0, 0
		c.pool.endpoint.started.Add(1)
	}
	return err
}

// Greeted puts the connection to use.
func (c *conn) Greeted() {
	p, e := c.pool, c.pool.endpoint
	if c.probe != nil {
		e.retireConns(func(*conn) bool { return true })
		c.endProbe(nil)
	}
	c.state, p.ready, p.failedAt = ready, append(p.ready, c), time.Time{}
	p.connecting--
	e.greetings++
	delete(e.failed, c.addr)
	e.setReachable(nil)
	if c.settings != e.settings || len(e.addrs) > 0 && !slices.Contains(e.addrs, c.addr) {
		c.Retire()
	}
}

// Room gives the connection what waits.
func (c *conn) Room() { c.pool.dispatch() }

// Retired takes the connection out of use. One that has failed before it could
// carry a request counts as a failed dial, or such a peer would be dialled in a loop.
func (c *conn) Retired(cause error) {
	p := c.pool
	if c.checks >= leastOffendingChecks && errors.Is(cause, h2.ErrExcessiveLoad) {
		p.endpoint.refusesChecks = true
	}
	failed := c.state == connecting || !c.used && (p.hasWaiting() || p.endpoint.parent != nil) && !errors.Is(cause, h2.ErrClosed)
	if c.state == ready {
		p.ready = without(p.ready, c)
	} else {
		p.connecting--
	}
	if c.state = retired; failed {
		c.dialFailed(cause)
	}
}

// dialFailed fails what waits, unless another connection may yet take it.
func (c *conn) dialFailed(cause error) {
	p, e := c.pool, c.pool.endpoint
	if c.ClientConn != nil {
		e.markFailed(c.addr)
	}
	if !e.closed && c.redials < mostRedials && c.worthRedial(cause) {
		p.dial(dialPurpose{c.redials + 1, c.probe})
		return
	}
	c.endProbe(cause)
	p.failedAt = e.transport.options.Clock.Now()
	switch {
	case len(p.ready)+p.connecting > 0:
	case errors.Is(cause, ErrNotAllowed):
		p.failWaiting(cause)
	case errors.Is(cause, syscall.EMFILE), errors.Is(cause, syscall.ENFILE):
		p.failWaiting(fmt.Errorf("%w: %w", ErrBusy, cause))
	default:
		e.setReachable(cause)
		p.failWaiting(fmt.Errorf("%w: %w", ErrUnreachable, cause))
	}
}

func (c *conn) worthRedial(cause error) bool {
	if errors.Is(cause, h2.ErrNoSettings) {
		return c.pool.endpoint.hasUnfailedAddress()
	}
	return c.ClientConn != nil || errors.Is(cause, io.EOF) || errors.Is(cause, syscall.ECONNRESET)
}

func (c *conn) endProbe(err error) {
	if c.probe != nil {
		c.probe <- err
		c.probe = nil
	}
}
