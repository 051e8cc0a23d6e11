package h2

import (
	"errors"
	"fmt"
	"math"
	"net"
	"time"

	"golang.org/x/net/http2"
)

const (
	// greetingTime is how long a peer that has accepted a connection has to send
	// its SETTINGS. No request is sent before them.
	greetingTime = 5 * time.Second
	// requestRoom is how much may wait in the write buffer when a request starts.
	requestRoom = 4 * ordinaryRoom
	// resetBurst and resetInterval keep us well within what nghttp2 tolerates:
	// 1,000 resets, and 33 more a second.
	resetBurst    = 500
	resetInterval = 50 * time.Millisecond
)

var (
	errNoSettings = errors.New("the peer sent no HTTP/2 SETTINGS")
	errNoPingAck  = errors.New("the peer does not answer PING")
)

// clientConn is the client's role on a connection.
type clientConn struct {
	conn
	client *Client

	ready   bool // it is in the Client's list of that name
	retired bool // it takes no more streams, and closes after the last
	nextID  uint32
	lastID  uint32
	pings   uint64
	pinged  bool  // in the present silence
	held    int64 // of the Budget, by unfinished responses

	resetDebt time.Duration // each reset adds to it, and time pays it off
}

func newClientConn(client *Client, socket net.Conn) *clientConn {
	o := &client.options
	c := &clientConn{client: client, nextID: client.firstID}
	// Connections share the load evenly, and must not all run out of stream IDs
	// at once (TS 29.500 5.2.6).
	c.lastID = maxStreamID - client.opened%8*((maxStreamID-client.firstID)/16)
	client.opened++
	c.init(socket, c, &client.mu, o.Clock, o.MaxHeaderBytes)
	c.startWatch(o.WriteTimeout, o.PingInterval, o.IdleTimeout)
	c.writePreface(http2.ClientPreface, http2.Setting{ID: http2.SettingEnablePush, Val: 0})
	return c
}

func (c *clientConn) settingsChanged() {
	if !c.ready && !c.retired {
		c.ready = true
		c.client.connecting--
		c.client.ready = append(c.client.ready, c)
		c.client.failedAt = time.Time{}
	}
	c.client.dispatch()
}

func (c *clientConn) canStart() bool {
	return uint32(c.streams.len) < c.peer.maxStreams && c.queued() < requestRoom &&
		c.ready && !c.closing.Load() && c.writeErr == nil
}

// flowing reports whether a new request would leave without standing in line.
func (c *clientConn) flowing() bool {
	return c.hasRoom(ordinaryLane) && c.bodies[ordinaryLane].len == 0
}

func (c *clientConn) busyness() int {
	if !c.flowing() {
		return math.MaxInt
	}
	return c.streams.len
}

// start sends a request on a new stream.
func (c *clientConn) start(k *call) {
	req := k.request
	if c.peer.maxHeaderBytes != noHeaderLimit && int64(requestSize(req)) > int64(c.peer.maxHeaderBytes) {
		c.client.fail(k, NotSent, ErrRequestTooLarge)
		return
	}
	c.open(&k.stream, c.nextID)
	c.highest = k.id
	k.conn, k.offset = c, c.taken+int64(c.queued())
	k.lane, k.unsent = ordinaryLane, req.Body
	c.writeHeaders(k.id, req, len(req.Body) == 0)
	if !c.writeBody(&k.stream) {
		c.schedule(&k.stream)
	}
	if c.nextID += 2; c.nextID > c.lastID {
		c.retire()
	}
}

func (c *clientConn) startNext(l lane) bool {
	if l == ordinaryLane && c.client.pending.len > 0 {
		c.client.dispatch()
	}
	return false
}

func (c *clientConn) sent(*stream) {}

func (c *clientConn) lastAccepted() uint32 { return 0 }

func (c *clientConn) retire() {
	if c.retired {
		return
	}
	if c.ready {
		c.client.ready = without(c.client.ready, c)
	} else {
		c.client.connecting--
	}
	c.ready, c.retired = false, true
	c.finishIfDrained()
}

func (c *clientConn) finishIfDrained() {
	if c.retired && c.streams.len == 0 {
		c.writeGoAway(0, http2.ErrCodeNo, "")
		c.finish(errFinished)
	}
}

// leave retires a connection that the peer has ended. One that never carried a
// stream counts as a failed dial, or such a peer would be dialled in a loop.
func (c *clientConn) leave(cause error) {
	fruitless := !c.retired && c.highest == 0 && (!c.greeted || c.client.hasWaiting())
	c.retire()
	if fruitless {
		c.client.connectFailed(cause)
	}
}

func (c *clientConn) peerGoingAway(lastID uint32, code http2.ErrCode) {
	cause := fmt.Errorf("the peer is going away with %v", code)
	c.leave(cause)
	for s := range c.streams.all() {
		if s.id > lastID {
			c.expectStrays(s.id)
			c.client.fail(s.call, s.call.refused(), cause)
		}
	}
	c.client.dispatch()
}

// refused is the outcome of a call that the peer says it did not process. A
// peer that had begun to answer is not believed.
func (k *call) refused() Outcome {
	if k.response.Status != 0 {
		return Unknown
	}
	return Refused
}

func (c *clientConn) broken(s *stream, cause error) {
	outcome := Unknown
	if errors.Is(cause, peerReset(http2.ErrCodeRefusedStream)) {
		outcome = s.call.refused()
	}
	c.client.fail(s.call, outcome, cause)
	c.client.dispatch()
}

func (c *clientConn) ended() {
	cause := fmt.Errorf("connection lost: %w", c.cause)
	c.leave(cause)
	for s := range c.streams.all() {
		outcome := Unknown
		if s.call.offset >= c.written {
			outcome = NotSent
		}
		c.client.fail(s.call, outcome, cause)
	}
	c.client.endProbes(cause, func(p *probe) bool { return p.conn == c })
	c.client.dispatch()
}

func (c *clientConn) ping() uint64 {
	c.pings++
	c.writePing(c.pings)
	return c.pings
}

func (c *clientConn) pingAnswered(id uint64) {
	c.client.endProbes(nil, func(p *probe) bool { return p.conn == c && p.id == id })
}

func (c *clientConn) tick() {
	o := &c.client.options
	if !c.greeted {
		if c.overdue(&c.silent, min(greetingTime, o.WriteTimeout)) {
			c.abort(errNoSettings)
		}
		return
	}
	c.resetDebt = max(0, c.resetDebt-c.period)
	c.keepAlive(o.PingInterval)
	if c.unended.id != 0 && c.overdue(&c.unended.waited, o.WriteTimeout) {
		c.fail(http2.ErrCodeEnhanceYourCalm, "header block too slow")
	}
	if c.streams.len == 0 && c.overdue(&c.idle, o.IdleTimeout) {
		c.leave(errFinished)
	}
	for s := range c.streams.all() {
		if len(s.unsent) > 0 && c.overdue(&s.waited, o.WriteTimeout) {
			c.cancel(s, errWindowClosed)
		}
	}
	c.client.dispatch()
}

func (c *clientConn) keepAlive(interval time.Duration) {
	switch {
	case !c.overdue(&c.silent, interval):
		c.pinged = false
	case !c.pinged:
		c.pinged = true
		c.ping()
	case c.silent-c.period >= interval+min(interval, c.writeTimeout):
		c.abort(errNoPingAck)
	}
}

// cancel ends a stream for a reason of ours.
func (c *clientConn) cancel(s *stream, cause error) {
	c.withdraw(s.id)
	c.broken(s, cause)
}

// withdraw tells the peer that a stream is no longer wanted. Servers hang up on
// a client that resets too many, which would let one consumer's cancellations
// break the requests of all the others. Beyond a modest rate the connection is
// therefore retired instead, and its end cancels what was withdrawn.
func (c *clientConn) withdraw(id uint32) {
	if c.resetDebt >= resetBurst*resetInterval {
		c.expectStrays(id)
		c.retire()
		return
	}
	c.resetDebt += resetInterval
	c.writeReset(id, http2.ErrCodeCancel)
}
