package h2

import (
	"fmt"
	"slices"
	"time"
)

// redialPause is how long a Client that has a connection makes do with it after
// a dial has failed.
const redialPause = time.Second

// runLength is how many requests in a row may go to one connection.
const runLength = 1000

// connPool is a Client's connections.
type connPool struct {
	conns      []*clientConn // every one that has a socket
	ready      []*clientConn // those that take new streams
	connecting int           // dials, and connections that await the peer's SETTINGS
	next       int           // where pick starts
	current    *clientConn   // takes the next runLeft requests
	runLeft    int
	failedAt   time.Time // of the last dial, if it failed
	opened     uint32    // connections so far
	firstID    uint32    // of a connection's streams
}

// pick returns a connection that can start a request now, or nil. Requests go
// in runs to one connection, which makes for fewer and larger writes in both
// directions. Each run, and each request that is alone, goes to the least busy.
func (c *Client) pick() *clientConn {
	if conn := c.current; c.runLeft > 0 && conn.streams.len > 0 && conn.canStart() && conn.flowing() {
		c.runLeft--
		return conn
	}
	c.current, c.runLeft = nil, 0
	c.next++
	for i := range c.ready {
		conn := c.ready[(c.next+i)%len(c.ready)]
		if conn.canStart() && (c.current == nil || conn.busyness() < c.current.busyness()) {
			c.current, c.runLeft = conn, runLength
		}
	}
	return c.current
}

// dispatch moves on whatever waits, after anything that may have made room.
func (c *Client) dispatch() {
	for c.pending.len > 0 {
		conn := c.pick()
		if conn == nil {
			break
		}
		k := c.pending.head.call
		k.dequeue()
		conn.start(k)
	}
	c.sendProbes()
	switch {
	case c.hasWaiting():
		c.dialAsNeeded()
	case c.closed:
		c.stopDials()
		for _, conn := range c.conns {
			conn.retire()
		}
	}
}

func (c *Client) hasWaiting() bool {
	return c.pending.len > 0 || len(c.probes) > 0 && slices.ContainsFunc(c.probes, (*probe).unsent)
}

// dialAsNeeded keeps MinConns open, and adds one at a time while requests wait.
func (c *Client) dialAsNeeded() {
	have := len(c.ready) + c.connecting
	want := c.options.MinConns
	if c.pending.len > 0 && c.connecting == 0 {
		want = min(max(want, have+1), c.options.MaxConns)
	}
	if have >= want {
		return
	}
	if !c.failedAt.IsZero() {
		if have > 0 && (c.connecting > 0 || c.options.Clock.Now().Sub(c.failedAt) < redialPause) {
			return
		}
		want = have + 1
	}
	for ; have < want; have++ {
		c.connecting++
		c.goroutines.Go(c.connect)
	}
}

// connect dials, and then is the connection's reader.
func (c *Client) connect() {
	socket, err := c.options.Dial(c.dials)
	c.mu.Lock()
	if err == nil && c.dials.Err() != nil {
		defer bareSocket(socket).Close()
		err = ErrClosed
	}
	if err != nil {
		c.connecting--
		c.connectFailed(err)
		c.mu.Unlock()
		return
	}
	conn := newClientConn(c, socket)
	c.conns = append(c.conns, conn)
	c.mu.Unlock()

	conn.run()

	c.mu.Lock()
	defer c.mu.Unlock()
	c.conns = without(c.conns, conn)
}

// connectFailed fails what waits, unless another connection may yet take it.
func (c *Client) connectFailed(err error) {
	c.failedAt = c.options.Clock.Now()
	if len(c.ready)+c.connecting == 0 {
		c.failWaiting(fmt.Errorf("no connection: %w", err))
	}
}

func (c *Client) failWaiting(err error) {
	for c.pending.len > 0 {
		c.fail(c.pending.head.call, NotSent, err)
	}
	c.endProbes(err, (*probe).unsent)
}

func without[T comparable](list []T, item T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == item })
}
