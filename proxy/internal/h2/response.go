package h2

import "golang.org/x/net/http2"

func (c *ClientConn) headers(_ uint32, s *stream, b *block, end bool) {
	switch {
	case s == nil:
		c.fail(http2.ErrCodeProtocol, "HEADERS on an idle stream")
	case s.call.response.Status >= 200:
		c.trailers(s, b, end)
	case b.tooLarge():
		c.cancel(s, ErrResponseTooLarge)
	case !b.wellFormedResponse(end):
		c.reset(s, http2.ErrCodeProtocol, "malformed response")
	case b.Status < 200:
		s.call.response.Status = b.Status
		c.waste()
	default:
		c.finalHeaders(s.call, b, end)
	}
}

func (c *ClientConn) finalHeaders(k *call, b *block, end bool) {
	k.keepHead(&k.response, b)
	if bodiless(k.isHead, b.Status) {
		k.declared = 0
	}
	if b.Status == 204 && b.length > 0 {
		k.response.Header.Del("content-length") // RFC 9110 8.6; nghttp2 would reset the stream
	}
	switch {
	case k.declared > int64(c.options.MaxBody):
		c.cancel(&k.stream, ErrResponseTooLarge)
	case end:
		k.receiving = false
		c.data(&k.stream, nil, true)
	case !c.charge(k, b.size, b.size):
		c.cancel(&k.stream, ErrOverBudget)
	}
}

func (c *ClientConn) data(s *stream, p []byte, end bool) {
	k, maxBody := s.call, c.options.MaxBody
	if k.response.Status == 204 && len(p) > 0 {
		p = nil // it has no content (RFC 9110 15.3.5), and the request has succeeded all the same
		c.waste()
	}
	growth := s.growth(len(p), maxBody)
	switch {
	case k.response.Status < 200:
		c.reset(s, http2.ErrCodeProtocol, "DATA before the response's HEADERS")
	case s.breaksLength(len(p), end):
		c.reset(s, http2.ErrCodeProtocol, "the body contradicts content-length")
	case len(s.body)+len(p) > maxBody:
		c.cancel(s, ErrResponseTooLarge)
	case end && len(s.body) == 0:
		// A body of one frame is delivered from the read buffer.
		c.deliver(k, p[:len(p):len(p)])
	case growth > 0 && !c.charge(k, growth, s.room+growth):
		c.cancel(s, ErrOverBudget)
	case end:
		s.appendBody(p, growth)
		c.deliver(k, s.body)
	default:
		s.appendBody(p, growth)
		c.refillStreamWindow(s)
	}
}

// charge takes n bytes of the Budget for a part of a response that then has
// size bytes. A small part is free: the peer has done the work, the request has
// paid for its stream, and its end will free more than it takes.
func (c *ClientConn) charge(k *call, n, size int) bool {
	if size <= smallResponse {
		return true
	}
	o := &c.options
	if c.overShare(o.Budget, k.charged, int64(n)) || !o.Budget.Take(int64(n), o.Urgent) {
		return false
	}
	k.charged += int64(n)
	c.hold(int64(n))
	return true
}

func (c *ClientConn) deliver(k *call, body []byte) {
	if len(body) > 0 {
		k.response.Body = body
	}
	if len(k.unsent) > 0 {
		c.withdraw(k.id) // answered early: the rest is not wanted
	}
	c.settle(k)
	c.owner.Room()
	c.mu.Unlock()
	if k.receiver != nil {
		k.receiver.Answered(&k.response)
	}
	c.release(k)
	c.mu.Lock()
}
