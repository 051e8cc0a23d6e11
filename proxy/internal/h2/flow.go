package h2

import "golang.org/x/net/http2"

// lane is a class of outgoing messages. Lower lanes go first.
type lane uint8

const (
	urgentLane lane = iota
	ordinaryLane
	lanes
)

const (
	// ordinaryRoom is how much ordinary traffic may wait in the write buffer,
	// where nothing can overtake it. Urgent traffic has as much again.
	ordinaryRoom = 64 << 10
	// urgentWindow is the part of the peer's connection window that ordinary
	// bodies leave alone, once the connection has carried something urgent.
	urgentWindow = 4 << 10
)

// flow is a connection's flow control (RFC 9113 5.2).
type flow struct {
	sendWindow int64
	reserved   int64 // of sendWindow, for the urgent lane
	unacked    int   // bytes received since our last WINDOW_UPDATE
	// bodies wait for the buffer or the connection's window. A stream whose own
	// window is closed stands in no queue, and so in nobody's way.
	bodies [lanes]queue
}

func (c *conn) hasRoom(l lane) bool {
	if l == urgentLane {
		return c.queued() < 2*ordinaryRoom
	}
	return c.queued() < ordinaryRoom
}

func (c *conn) windowFor(l lane) int64 {
	if l == urgentLane {
		return c.sendWindow
	}
	return c.sendWindow - c.reserved
}

// writeData queues one frame of s.unsent if the windows allow, and reports
// whether it did.
func (c *conn) writeData(s *stream) bool {
	n := min(int64(len(s.unsent)), maxFrame, s.window, c.windowFor(s.lane))
	if n <= 0 {
		return false
	}
	var flags http2.Flags
	if int(n) == len(s.unsent) {
		flags = http2.FlagDataEndStream
	}
	c.writeFrame(http2.FrameData, flags, s.id, s.unsent[:n])
	c.earn(2) // the peer may answer with two WINDOW_UPDATEs
	s.unsent = s.unsent[n:]
	s.window -= n
	c.sendWindow -= n
	if s.progress += int(n); s.progress >= maxFrame {
		s.progress, s.waited = 0, 0
	}
	return true
}

// writeBody queues as much of s.unsent as may go now, which is all of a small
// body as a rule, and reports whether that was all.
func (c *conn) writeBody(s *stream) bool {
	for c.writeData(s) && c.hasRoom(s.lane) {
	}
	return len(s.unsent) == 0
}

// schedule lines s up for the rest of its body, unless its window is closed.
func (c *conn) schedule(s *stream) {
	if s.queue == nil && len(s.unsent) > 0 && s.window > 0 {
		c.bodies[s.lane].push(s)
	}
}

// pump fills the buffer from what waits. Within a lane new messages and
// unfinished bodies take turns, a frame at a time.
func (c *conn) pump() {
	for l := range lanes {
		for !c.closing.Load() && c.hasRoom(l) {
			started := c.role.startNext(l)
			if !c.continueNext(l) && !started {
				break
			}
		}
	}
}

func (c *conn) continueNext(l lane) bool {
	s := c.bodies[l].head
	if s == nil || c.windowFor(l) <= 0 {
		return false
	}
	s.dequeue()
	c.writeData(s)
	if len(s.unsent) == 0 {
		c.role.sent(s)
	} else {
		c.schedule(s)
	}
	return true
}

func (c *conn) onWindowUpdate(id uint32, n int64) {
	if id == 0 {
		if c.sendWindow += n; c.sendWindow > maxWindow {
			c.fail(http2.ErrCodeFlowControl, "connection window too large")
		}
	} else if s := c.streamOf(id); s != nil {
		if s.window += n; s.window > maxWindow {
			c.reset(s, http2.ErrCodeFlowControl, "stream window too large")
			return
		}
		c.schedule(s)
	}
	c.pump()
}

// setInitialWindow moves every stream's window by the change (RFC 9113 6.9.2).
func (c *conn) setInitialWindow(size int64) {
	change := size - c.peer.window
	c.peer.window = size
	for s := range c.streams.all() {
		if s.window += change; s.window > maxWindow {
			c.fail(http2.ErrCodeFlowControl, "stream window too large")
		}
		c.schedule(s)
	}
}

// refillConnWindow never waits for the application, so that one stream cannot
// starve the others.
func (c *conn) refillConnWindow(n int) {
	if c.unacked += n; c.unacked >= connWindow/4 {
		c.writeWindowUpdate(0, c.unacked)
		c.unacked = 0
	}
}

func (c *conn) refillStreamWindow(s *stream) {
	if s.unacked >= streamWindow/4 {
		c.writeWindowUpdate(s.id, s.unacked)
		s.unacked = 0
	}
}
