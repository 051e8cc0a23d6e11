package h2

import (
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Refusal says why a request was not read to its end. The handler words the answer.
type Refusal uint8

// The reasons for a Refusal.
const (
	NotRefused Refusal = iota
	BodyTooLarge
	HeadersTooLarge
	OverBudget
	TooSlow
)

// stage is where a Stream is in its life.
type stage uint8

const (
	arriving  stage = iota
	handled         // the handler has it
	abandoned       // the handler has it, but the peer is gone
	leaving         // the response waits to be sent
)

// Stream is a request and the way to answer it. It is pooled: the handler owns
// it, and may change Request, from Serve until it calls Respond. Request's
// strings may be kept for longer; its Header slice and Body may not.
type Stream struct {
	Request sbi.Message
	Refusal Refusal
	// Arrived is when the request was whole or was refused. The Server reads
	// its clock once for all that one read brings.
	Arrived time.Time

	stream
	conn     *serverConn
	stage    stage
	isHead   bool
	held     int64 // its part of the connection's
	canceler Canceler
	token    uint64
	response *sbi.Message // a copy, while it waits for room in the buffer
}

// Canceler learns that nobody waits for a response any more.
type Canceler interface {
	// Cancel is called with no lock of this package held. It may race with
	// Respond, so the token must tell whether the request is still the same.
	Cancel(token uint64)
}

// OnCancel has c told when the peer resets the stream or the connection is
// lost. Call it within Serve, before anything can call Respond.
func (s *Stream) OnCancel(c Canceler, token uint64) { s.canceler, s.token = c, token }

// HeaderBytes returns the size of the request's header list, as RequestSize counts it.
func (s *Stream) HeaderBytes() int { return s.headSize }

var streamPool = sync.Pool{New: func() any {
	s := new(Stream)
	s.served = s
	return s
}}

func (c *serverConn) release(s *Stream) {
	c.options.Budget.Give(s.charged)
	c.hold(-s.held)
	s.recycle()
	s.Request, s.conn, s.canceler, s.response, s.stage, s.held = sbi.Message{}, nil, nil, nil, arriving, 0
	streamPool.Put(s)
}

func (c *serverConn) headers(id uint32, s *stream, b *block, end bool) {
	if s != nil {
		c.trailers(s, b, end)
		return
	}
	c.highest = id
	switch limit := c.options.MaxStreams; {
	case c.phase == draining:
		c.expectLateFrames(id)
		c.waste()
	case !b.wellFormedRequest(end):
		c.writeReset(id, http2.ErrCodeProtocol)
		c.waste()
	case c.streams.len >= limit || c.streams.len+c.abandoned >= 2*limit:
		c.writeReset(id, http2.ErrCodeRefusedStream)
		c.waste()
	default:
		c.accept(id, b, end)
	}
}

func (c *serverConn) accept(id uint32, b *block, end bool) {
	s := streamPool.Get().(*Stream)
	c.open(&s.stream, id)
	first := c.accepted == 0
	c.accepted = id
	s.conn, s.Arrived, s.isHead, s.receiving = c, c.arrived, b.Method == "HEAD", !end
	s.keepHead(&s.Request, b)
	if first {
		c.mu.Unlock()
		share := c.handler.Share(&s.Request)
		c.mu.Lock()
		c.share = share
	}
	switch {
	case b.tooLarge():
		c.credit -= 2 * messageCredit // more than its answer earns
		c.waste()
		c.serve(s, HeadersTooLarge)
	case b.length > int64(c.options.MaxBody):
		c.serve(s, BodyTooLarge)
	case !c.chargeRequest(s, StreamCost+b.size):
		c.serve(s, OverBudget)
	case end:
		c.serve(s, NotRefused)
	case b.expects && c.hasRoom(ordinary):
		c.writeHeaders(id, &sbi.Message{Status: 100}, false)
	}
}

func (c *serverConn) data(st *stream, p []byte, end bool) {
	s := st.served
	if s.stage != arriving {
		c.discard(len(p))
		return
	}
	growth := s.growth(len(p), c.options.MaxBody)
	switch {
	case s.breaksLength(len(p), end):
		c.reset(st, http2.ErrCodeProtocol, "the body contradicts content-length")
	case len(s.body)+len(p) > c.options.MaxBody:
		c.serve(s, BodyTooLarge)
	case growth > 0 && !c.chargeRequest(s, growth):
		c.serve(s, OverBudget)
	case end:
		s.appendBody(p, growth)
		c.serve(s, NotRefused)
	default:
		s.appendBody(p, growth)
		c.refillStreamWindow(st)
	}
}

// chargeRequest takes n bytes of the Budget for a request that is arriving.
func (c *serverConn) chargeRequest(s *Stream, n int) bool {
	if c.charge(s, int64(n), false) {
		return true
	}
	c.mu.Unlock()
	urgent := c.handler.Urgent(&s.Request)
	c.mu.Lock()
	return urgent && c.charge(s, int64(n), true)
}

func (c *serverConn) charge(s *Stream, n int64, urgent bool) bool {
	budget := c.options.Budget
	// Anyone may claim urgency, so only a small message is spared the fair share.
	spared := urgent && s.held+n <= ordinaryRoom
	if !spared && c.overShare(budget, s.held, n) || !budget.Take(n, urgent) {
		return false
	}
	s.charged += n
	s.held += n
	c.hold(n)
	return true
}

// serve hands s to the handler, after which it may be gone.
func (c *serverConn) serve(s *Stream, refusal Refusal) {
	s.stage, s.Refusal, s.Arrived = handled, refusal, c.arrived
	if refusal != NotRefused {
		c.expectLateFrames(s.id)
	} else if len(s.body) > 0 {
		s.Request.Body = s.body
	}
	c.hold(-s.held)
	s.held = 0
	c.mu.Unlock()
	c.handler.Serve(s)
	c.mu.Lock()
}
