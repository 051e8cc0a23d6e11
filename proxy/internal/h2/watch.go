package h2

import (
	"slices"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// A frame that moves no message on costs the peer one credit. Messages and
// time earn credit, and a peer that runs out is flooding.
const (
	baseCredit      = 2000
	maxCredit       = 16000
	messageCredit   = 4
	creditPerSecond = 200
	// smallFrame is the payload below which a frame is mostly overhead.
	smallFrame = 1024
)

// watch guards a connection against a peer that stalls or floods. One coarse
// timer serves all time limits, so a message costs no timer of its own; a limit
// takes effect up to two periods late, and never early.
type watch struct {
	timer        clock.Timer
	period       time.Duration
	writeTimeout time.Duration
	over         bool // the connection has ended

	heard   bool          // a frame has come since ClientConn.Heard last asked
	silent  time.Duration // since the peer's last frame
	idle    time.Duration // since the last stream
	stalled time.Duration // in one Write

	credit    int
	lateBytes int // bytes that may still come for streams we have reset
}

// startWatch sets the timer to suit the shortest of the connection's limits.
func (c *conn) startWatch(writeTimeout time.Duration, others ...time.Duration) {
	c.writeTimeout = writeTimeout
	c.period = max(min(time.Second, slices.Min(append(others, writeTimeout))/8), time.Millisecond)
	c.timer = c.clock.AfterFunc(c.period, c.onTimer)
}

// overdue adds a period to a wait, and reports whether it has certainly lasted
// for limit: its first period may have been only a part of one.
func (c *conn) overdue(waited *time.Duration, limit time.Duration) bool {
	*waited += c.period
	return *waited-c.period >= limit
}

func (c *conn) onTimer() {
	c.turn.Lock()
	defer c.turn.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.over {
		return
	}
	c.timer.Reset(c.period)
	if c.inWrite && c.overdue(&c.stalled, c.writeTimeout) {
		c.abort(errWriteStalled)
	}
	if c.closing.Load() {
		return
	}
	if c.credit < baseCredit {
		c.earn(max(1, int(c.period*creditPerSecond/time.Second)))
	}
	c.streams.shrink()
	c.role.tick()
}

func (c *conn) earn(n int) { c.credit = min(c.credit+n, maxCredit) }

func (c *conn) waste() {
	if c.credit--; c.credit < 0 {
		c.fail(http2.ErrCodeEnhanceYourCalm, "too many frames that do no work")
	}
}

// expectLateFrames notes that the peer does not know yet that a stream is closed.
// It can have at most a connection window under way.
func (c *conn) expectLateFrames(id uint32) {
	c.highestReset = max(c.highestReset, id)
	c.lateBytes = connWindow
}

// discard accounts for a frame of n bytes that nobody wants any more.
func (c *conn) discard(n int) {
	if c.lateBytes <= 0 {
		c.waste()
		return
	}
	c.lateBytes -= max(n, smallFrame)
}
