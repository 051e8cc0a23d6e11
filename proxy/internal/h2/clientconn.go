package h2

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/net/http2"
)

const (
	// greetingTime is how long a peer that has accepted a connection has to send its SETTINGS.
	greetingTime = 5 * time.Second
	// requestRoom is how much may wait in the write buffer when a request starts.
	requestRoom = 4 * ordinaryRoom
	// resetBurst and resetInterval keep us well within what nghttp2 tolerates:
	// 1,000 resets, and 33 more a second.
	resetBurst    = 500
	resetInterval = 50 * time.Millisecond
	// A connection is retired once it keeps mostKept cancelled streams, or one for keptTime.
	mostKept = 1024
	keptTime = time.Minute
)

// ErrNoSettings retires a connection whose peer has not greeted it in time.
var ErrNoSettings = errors.New("the peer sent no HTTP/2 SETTINGS")

func (c *ClientConn) settingsChanged() {
	if !c.ready && !c.retired {
		c.ready = true
		c.owner.Greeted()
	}
	c.owner.Room()
}

func (c *ClientConn) startNext(u urgency) bool {
	if u == ordinary {
		c.owner.Room()
	}
	return false
}

func (c *ClientConn) read(int) {}

func (c *ClientConn) sent(*stream) {}

func (c *ClientConn) pingAnswered(uint64) {}

func (c *ClientConn) lastAccepted() uint32 { return 0 }

func (c *ClientConn) retire(cause error) {
	if !c.retired {
		c.ready, c.retired = false, true
		c.owner.Retired(cause)
		c.finishIfDrained()
	}
}

func (c *ClientConn) finishIfDrained() {
	if c.retired && c.streams.len == 0 {
		c.writeGoAway(0, http2.ErrCodeNo, "")
		c.finish(errFinished)
	}
}

func (c *ClientConn) peerGoingAway(lastID uint32, code http2.ErrCode) {
	cause := fmt.Errorf("the peer is going away with %v", code)
	if lastID > 0 {
		cause = fmt.Errorf("%w (%v)", ErrRecycled, code)
	}
	if code == http2.ErrCodeEnhanceYourCalm {
		cause = fmt.Errorf("%w: %w", ErrExcessiveLoad, cause)
	}
	c.retire(cause)
	for s := range c.streams.all() {
		if s.id > lastID {
			c.expectLateFrames(s.id)
			c.failCall(s.call, s.call.refused(), cause)
		}
	}
	c.owner.Room()
}

func (c *ClientConn) broken(s *stream, cause error) {
	outcome := Unknown
	// Against RFC 9113 8.7, HAProxy also sends REFUSED_STREAM when its server has hung up
	// on a request. So a peer that was taking a body, and has all of it, is not believed.
	if errors.Is(cause, peerReset(http2.ErrCodeRefusedStream)) && (!s.consumed || len(s.unsent) > 0) {
		outcome = s.call.refused()
	}
	c.failCall(s.call, outcome, cause)
	c.owner.Room()
}

func (c *ClientConn) ended() {
	cause := fmt.Errorf("connection lost: %w", c.cause)
	c.retire(cause)
	for s := range c.streams.all() {
		outcome := Unknown
		if s.call.offset >= c.written {
			outcome = NotSent
		}
		c.failCall(s.call, outcome, cause)
	}
	c.owner.Room()
}

func (c *ClientConn) tick() {
	if !c.greeted {
		if c.overdue(&c.silent, min(greetingTime, c.writeTimeout)) {
			c.abort(ErrNoSettings)
		}
		return
	}
	c.resetDebt = max(0, c.resetDebt-c.period)
	if c.unended.id != 0 && c.overdue(&c.unended.waited, c.writeTimeout) {
		c.fail(http2.ErrCodeEnhanceYourCalm, "header block too slow")
	}
	for s := range c.streams.all() {
		switch {
		case len(s.unsent) > 0 && c.overdue(&s.waited, c.writeTimeout):
			c.cancel(s, errWindowClosed)
		case s.call.receiver == nil && c.overdue(&s.waited, keptTime):
			c.expectLateFrames(s.id)
			c.Retire()
			c.failCall(s.call, Unknown, nil)
		}
	}
	c.owner.Room()
}

// cancel ends a stream for a reason of ours.
func (c *ClientConn) cancel(s *stream, cause error) {
	c.withdraw(s.id)
	c.broken(s, cause)
}

// withdraw tells the peer that a stream is no longer wanted. Servers hang up on
// a client that resets too many, which would let one consumer's cancellations
// break the requests of all the others. Beyond a modest rate the connection is
// therefore retired instead, and its end cancels what was withdrawn.
func (c *ClientConn) withdraw(id uint32) {
	if c.resetDebt >= resetBurst*resetInterval {
		c.expectLateFrames(id)
		c.Retire()
		return
	}
	c.resetDebt += resetInterval
	c.writeReset(id, http2.ErrCodeCancel)
}
