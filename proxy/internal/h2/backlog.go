package h2

import "time"

// backlogStep is how much is read between two looks at the socket.
const backlogStep = 64 << 10

// backlog measures how far a reader is behind its peer. The scheduler cannot
// tell, since one reader may be saturated while other cores are idle.
type backlog struct {
	read int // since the last look
	// since is the time of that look, if it found enough to keep the reader busy until the next.
	since time.Time
}

func (c *serverConn) read(n int) {
	b := &c.backlog
	if b.read += n; b.read < backlogStep {
		return
	}
	waiting := unread(underlyingConn(c.socket))
	if !b.since.IsZero() && waiting > 0 {
		c.handler.Lagging(time.Duration(float64(c.arrived.Sub(b.since)) * float64(waiting) / float64(b.read)))
	}
	// Twice the step, because the socket's count includes the overhead of TLS.
	if *b = (backlog{}); waiting >= 2*backlogStep {
		b.since = c.arrived
	}
}
