package h2

import "time"

// backlogStep is how much is read between two looks at the socket.
const backlogStep = 64 << 10

// backlog measures how far a reader is behind its peer. The scheduler cannot
// tell, since one reader may be saturated while other cores are idle.
//
// It times one byte after another through the socket. An estimate from the rate
// of reading would multiply each short pause by the length of the backlog.
type backlog struct {
	read int // since the last look
	// The byte that is timed was the last in the socket at since, and ahead bytes
	// are still to be read up to it. since is zero while there is no backlog.
	since time.Time
	ahead int
	// waited is the time that the byte before it took.
	waited time.Duration
}

func (c *serverConn) read(n int) {
	b := &c.backlog
	if b.read += n; b.read < backlogStep {
		return
	}
	b.read, b.ahead = 0, b.ahead-b.read
	waiting, wait := unread(underlyingConn(c.socket)), time.Duration(0)
	if !b.since.IsZero() && waiting > 0 {
		wait = c.arrived.Sub(b.since)
		c.handler.Lagging(max(wait, b.waited))
	}
	switch {
	// With less the reader may idle before the next look, since the socket's count includes the overhead of TLS.
	case waiting < 2*backlogStep:
		*b = backlog{}
	case b.ahead <= 0:
		b.since, b.ahead, b.waited = c.arrived, waiting, wait
	}
}
