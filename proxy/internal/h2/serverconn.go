package h2

import (
	"net"
	"sync"
	"time"

	"golang.org/x/net/http2"
)

const (
	// warningTime is how long a peer that ignores our PING may go on opening
	// streams after the first GOAWAY.
	warningTime = time.Second
	// A stopping Server looks at each connection every stopPeriod, and waits for
	// no PING from one that has had no stream for quietLooks of those.
	stopPeriod  = 25 * time.Millisecond
	quietLooks  = 4
	warningPing = 0x676f61776179 // "goaway"
	// rapidReset is the age below which a stream that the peer resets counts as
	// waste. A consumer's own time-out is longer.
	rapidReset = 50 * time.Millisecond
)

// phase is how far a connection has got in going away (RFC 9113 6.8).
type phase uint8

const (
	accepting phase = iota
	warned          // the first GOAWAY is out, and streams under way still count
	draining        // the second has named the last stream
)

// serverConn is the server's role on a connection.
type serverConn struct {
	conn
	lock    sync.Mutex
	options *ServerOptions
	handler Handler

	phase    phase
	warnedAt time.Duration
	accepted uint32 // the highest stream that the handler may see

	heads     [urgencies]queue // responses that wait for room in the buffer
	backlog   backlog
	abandoned int // streams that are closed, but still with the handler
}

func newServerConn(socket net.Conn, h Handler, o *ServerOptions) *serverConn {
	c := &serverConn{options: o, handler: h}
	c.init(socket, c, &c.lock, o.Clock, o.MaxHeaderBytes)
	c.locked(func() {
		c.startWatch(o.WriteTimeout, o.ReadTimeout, o.IdleTimeout)
		c.writePreface("", http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: uint32(o.MaxStreams)})
	})
	return c
}

func (c *serverConn) locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

// warn is the first step of going away. The answer to its PING proves that no
// request sent in ignorance is still under way.
func (c *serverConn) warn() {
	if c.phase == accepting {
		c.phase = warned
		c.writeGoAway(maxStreamID, http2.ErrCodeNo, "")
		c.writePing(warningPing)
	}
}

// stop is warn for a Server that is shutting down. An idle libcurl reads
// nothing, so it neither answers the PING nor closes. Such a connection is
// closed as soon as the peer's kernel has the GOAWAY that names the last stream.
func (c *serverConn) stop() {
	c.warn()
	c.closeWhenQuiet(c.highest, 0)
}

func (c *serverConn) closeWhenQuiet(highest uint32, looks int) {
	switch {
	case c.aborted:
		return
	case c.streams.len > 0 || c.highest != highest || c.midFrame:
		looks = 0
	case looks < quietLooks:
	case c.phase != draining:
		c.stopAccepting()
	case !c.writing && unacknowledged(underlyingConn(c.socket)) == 0:
		c.abort(errFinished)
		return
	}
	highest = c.highest
	c.clock.AfterFunc(stopPeriod, func() { c.locked(func() { c.closeWhenQuiet(highest, looks+1) }) })
}

func (c *serverConn) pingAnswered(id uint64) {
	if c.phase == warned && id == warningPing {
		c.stopAccepting()
	}
}

func (c *serverConn) stopAccepting() {
	c.phase = draining
	c.writeGoAway(c.accepted, http2.ErrCodeNo, "")
	c.finishIfDrained()
}

func (c *serverConn) finishIfDrained() {
	if c.phase == draining && c.streams.len == 0 {
		c.finish(errFinished)
	}
}

func (c *serverConn) lastAccepted() uint32 { return c.accepted }

// A client's GOAWAY concerns only pushed streams, and it closes by itself.
func (c *serverConn) peerGoingAway(uint32, http2.ErrCode) {}

func (c *serverConn) settingsChanged() {}

func (c *serverConn) tick() {
	o := c.options
	switch {
	case (!c.greeted || c.midFrame) && c.overdue(&c.silent, o.ReadTimeout):
		c.fail(http2.ErrCodeEnhanceYourCalm, "frame too slow")
	case c.unended.id != 0 && c.overdue(&c.unended.waited, o.ReadTimeout):
		c.fail(http2.ErrCodeEnhanceYourCalm, "header block too slow")
	case c.phase == warned && c.overdue(&c.warnedAt, warningTime):
		c.stopAccepting()
	case c.streams.len == 0 && c.overdue(&c.idle, o.IdleTimeout):
		c.warn()
	}
	for s := range c.streams.all() {
		switch stage := s.served.stage; {
		case stage == arriving && c.overdue(&s.waited, o.ReadTimeout):
			c.arrived = c.clock.Now()
			c.serve(s.served, TooSlow)
		case stage == leaving && c.overdue(&s.waited, o.WriteTimeout):
			c.writeReset(s.id, http2.ErrCodeCancel)
			c.broken(s, errWindowClosed)
		}
	}
}

func (c *serverConn) broken(st *stream, cause error) {
	s := st.served
	if _, byPeer := cause.(peerReset); byPeer && c.arrived.Sub(s.Arrived) < rapidReset { //nolint:errorlint // never wrapped
		if s.stage == leaving {
			c.credit -= messageCredit
		}
		c.waste()
	}
	c.forget(st)
	c.finishIfDrained()
	if s.stage != handled {
		c.release(s)
		return
	}
	s.stage = abandoned
	c.abandoned++
	if canceler, token := s.canceler, s.token; canceler != nil {
		c.mu.Unlock()
		canceler.Cancel(token)
		c.mu.Lock()
	}
}

func (c *serverConn) ended() {
	for s := range c.streams.all() {
		c.broken(s, c.cause)
	}
}
