package h2

import (
	"slices"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// smallResponse is what may wait without the Budget's leave, so that a refusal
// for want of budget can always be told. MaxStreams bounds their number.
const smallResponse = 2 << 10

// Respond answers the request and gives the Stream back. It is called exactly
// once for each Serve, from any goroutine, and also after a cancellation; resp
// may then be nil. It never blocks or calls back, and does not keep resp.
// Urgent responses go ahead of the ordinary ones that wait.
func (s *Stream) Respond(resp *sbi.Message, urgent bool) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s.stage == abandoned:
		c.abandoned--
		c.release(s)
	case resp == nil || resp.Status < 200 || resp.Status > 999 || c.closing.Load():
		c.giveUp(s)
	default:
		c.respond(s, resp, urgent)
	}
}

func (c *serverConn) respond(s *Stream, resp *sbi.Message, urgent bool) {
	s.stage, s.waited, s.urgency = leaving, 0, ordinary
	if urgent {
		s.urgency, c.reserved = expedited, urgentWindow
		defer c.expedite()
	}
	if !bodiless(s.isHead, resp.Status) {
		s.unsent, s.source = resp.Body, bufferOf(resp.Body)
	}
	// The buffer has room again as soon as the writer takes it, but others came first.
	if !c.hasRoom(s.urgency) || c.heads[s.urgency].len > 0 {
		if c.keepResponse(s, listSize(resp.Header)) {
			s.response = &sbi.Message{Status: resp.Status, Header: slices.Clone(resp.Header)}
			c.heads[s.urgency].push(&s.stream)
		}
		return
	}
	c.writeHeaders(s.id, resp, len(s.unsent) == 0)
	if c.writeBody(&s.stream) {
		c.sent(&s.stream)
	} else if c.keepResponse(s, 0) {
		c.schedule(&s.stream)
	}
}

// keepResponse keeps the body that could not be sent at once, in the place of
// the request's. If the Budget has no room for it, the stream is reset.
func (c *serverConn) keepResponse(s *Stream, headerBytes int) bool {
	c.options.Budget.Give(s.charged)
	s.charged = 0
	size := StreamCost + headerBytes + len(s.unsent)
	if s.source != nil {
		size = StreamCost + headerBytes + len(s.source.bytes)
	}
	if !c.charge(s, int64(size), s.urgency == expedited) && size > smallResponse {
		c.giveUp(s)
		return false
	}
	if s.source != nil {
		s.source.retain()
	} else {
		s.unsent = slices.Clone(s.unsent)
	}
	s.buffer.release()
	s.Request, s.fields, s.body, s.buffer = sbi.Message{}, nil, nil, s.source
	return true
}

func (c *serverConn) startNext(u urgency) bool {
	s := c.heads[u].head
	if s == nil {
		return false
	}
	s.dequeue()
	c.writeHeaders(s.id, s.served.response, len(s.unsent) == 0)
	if c.writeData(s); len(s.unsent) == 0 {
		c.sent(s)
	} else {
		c.schedule(s)
	}
	return true
}

func (c *serverConn) sent(s *stream) {
	if s.receiving {
		c.writeReset(s.id, http2.ErrCodeNo) // RFC 9113 8.1: the rest is not wanted
	}
	c.close(s.served)
}

func (c *serverConn) giveUp(s *Stream) {
	c.writeReset(s.id, http2.ErrCodeInternal)
	c.close(s)
}

func (c *serverConn) close(s *Stream) {
	c.forget(&s.stream)
	c.release(s)
	c.finishIfDrained()
}
