package h2

import "golang.org/x/net/http2"

// urgency is a class of outgoing messages. As in RFC 9218, the lower goes first.
type urgency uint8

const (
	expedited urgency = iota
	ordinary
	urgencies
)

const (
	// ordinaryRoom is how much ordinary traffic may wait in the write buffer,
	// where nothing can overtake it. Urgent traffic has as much more.
	ordinaryRoom = 64 << 10
	// flowingRoom takes its place while the socket takes large batches without
	// waiting. Nothing urgent is then held up, and fewer writes cost less.
	flowingRoom = 256 << 10
	// urgentWindow is the part of the peer's connection window that ordinary
	// bodies leave alone, once the connection has carried something urgent.
	urgentWindow = 4 << 10
	// mostReturnable is beyond what any honest peer leaves unacknowledged.
	mostReturnable = 256 << 20
)

// flow is a connection's flow control (RFC 9113 5.2).
type flow struct {
	sendWindow int64
	reserved   int64 // of sendWindow, for expedited messages
	unacked    int   // bytes received since our last WINDOW_UPDATE
	// returnable is what the peer may give back for our DATA: each byte once to
	// its stream and once to the connection, in steps as small as it likes.
	returnable int64
	// bodies wait for the buffer or the connection's window. A stream whose own
	// window is closed stands in no queue, and so in nobody's way.
	bodies [urgencies]queue
}

func (c *conn) hasRoom(u urgency) bool {
	room := ordinaryRoom
	if c.flowing {
		room = flowingRoom
	}
	if u == expedited {
		room += ordinaryRoom
	}
	return c.queued() < room
}

func (c *conn) windowFor(u urgency) int64 {
	if u == expedited {
		return c.sendWindow
	}
	return c.sendWindow - c.reserved
}

// writeData queues one frame of s.unsent if the windows allow, and reports
// whether it did.
func (c *conn) writeData(s *stream) bool {
	n := min(int64(len(s.unsent)), maxFrame, s.window, c.windowFor(s.urgency))
	if n <= 0 {
		return false
	}
	var flags http2.Flags
	if int(n) == len(s.unsent) {
		flags = http2.FlagDataEndStream
	}
	c.writeDataFrame(flags, s.id, s.unsent[:n], s.source)
	c.earn(2) // the peer may answer with a PING, or by growing its windows
	c.returnable = min(c.returnable+2*n, mostReturnable)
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
	for c.writeData(s) && c.hasRoom(s.urgency) {
	}
	return len(s.unsent) == 0
}

// schedule lines s up for the rest of its body, unless its window is closed.
func (c *conn) schedule(s *stream) {
	if s.queue == nil && len(s.unsent) > 0 && s.window > 0 {
		c.bodies[s.urgency].push(s)
	}
}

// pump fills the buffer from what waits. Within an urgency new messages and
// unfinished bodies take turns, a frame at a time.
func (c *conn) pump() {
	for u := range urgencies {
		for !c.closing.Load() && c.hasRoom(u) {
			started := c.role.startNext(u)
			if !c.continueNext(u) && !started {
				break
			}
		}
	}
}

func (c *conn) continueNext(u urgency) bool {
	s := c.bodies[u].head
	if s == nil || c.windowFor(u) <= 0 {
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
	if n <= c.returnable {
		c.returnable -= n
	} else {
		c.waste()
	}
	if id == 0 {
		if c.sendWindow += n; c.sendWindow > maxWindow {
			c.fail(http2.ErrCodeFlowControl, "connection window too large")
		}
	} else if s := c.streamOf(id); s != nil {
		if s.window += n; s.window > maxWindow {
			c.reset(s, http2.ErrCodeFlowControl, "stream window too large")
			return
		}
		s.consumed = true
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
