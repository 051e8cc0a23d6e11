package h2

import (
	"cmp"
	"math"
	"net"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// ClientOptions are a ClientConn's limits. All but Lock have a default.
type ClientOptions struct {
	// Lock guards the connection. Its owner holds it to call any method but Run.
	Lock           *sync.Mutex
	MaxBody        int // of a response
	MaxHeaderBytes int // of a response
	Budget         *Budget
	Share          *Share // the peer's, of the Budget
	Urgent         bool   // requests are written at once, and responses may use the Budget's reserve
	Clock          clock.Clock
	WriteTimeout   time.Duration // for a peer that does not read, or opens no window
}

// Owner is told what becomes of a ClientConn. Its methods are called with the
// lock held, and must not block.
type Owner interface {
	// Greeted says that the peer's SETTINGS have come, before which no request can start.
	Greeted()
	// Room says that a request has ended, or that there may be room for one more.
	Room()
	// Retired says, once, that the connection takes no more requests.
	Retired(cause error)
}

// ClientConn is one connection to a server.
type ClientConn struct {
	conn
	options ClientOptions
	owner   Owner

	ready   bool // it takes new streams
	retired bool // it takes no more, and closes after the last
	nextID  uint32
	pings   uint64
	kept    int // streams that are open although their requests are cancelled

	resetDebt time.Duration // each reset adds to it, and time pays it off
}

// NewClientConn opens HTTP/2 on a socket. The caller holds the lock, and then calls Run.
func NewClientConn(socket net.Conn, o ClientOptions, owner Owner) *ClientConn {
	o.MaxBody = cmp.Or(o.MaxBody, defaultMaxBody)
	o.Budget = cmp.Or(o.Budget, NewBudget(defaultBudget))
	c := &ClientConn{options: o, owner: owner, nextID: 1}
	c.init(socket, c, o.Lock, clock.OrSystem(o.Clock), cmp.Or(o.MaxHeaderBytes, defaultMaxHeaderBytes))
	c.share, c.block.lenient = o.Share, true
	c.startWatch(cmp.Or(o.WriteTimeout, defaultTimeout))
	c.writePreface(http2.ClientPreface, http2.Setting{ID: http2.SettingEnablePush, Val: 0})
	return c
}

// Run reads until the connection ends, and closes the socket.
func (c *ClientConn) Run() { c.run() }

// CanStart reports whether the connection takes a request now.
func (c *ClientConn) CanStart() bool {
	room := requestRoom
	if c.flowing { // bodies then fill more, and one large request must not make the connection count as full
		room += flowingRoom - ordinaryRoom
	}
	return uint32(c.streams.len) < c.peer.maxStreams && c.queued() < room &&
		c.ready && !c.closing.Load() && c.writeErr == nil
}

// Load is the number of open streams, or the largest int where a new request
// would have to wait for others to be written.
func (c *ClientConn) Load() int {
	if !c.hasRoom(ordinary) || c.bodies[ordinary].len > 0 {
		return math.MaxInt
	}
	return c.streams.len
}

// Awaited is the number of requests whose Receivers wait.
func (c *ClientConn) Awaited() int { return c.streams.len - c.kept }

// Start sends a request on a new stream, where CanStart allows it. The request's
// body must stay unchanged until r is called or the stream is cancelled.
func (c *ClientConn) Start(req *sbi.Message, r Receiver) (stream uint32, err error) {
	if c.peer.maxHeaderBytes != noHeaderLimit && int64(RequestSize(req)) > int64(c.peer.maxHeaderBytes) {
		return 0, ErrRequestTooLarge
	}
	k := callPool.Get().(*call)
	c.open(&k.stream, c.nextID)
	c.highest = k.id
	k.receiver, k.isHead, k.offset = r, req.Method == "HEAD", c.taken+int64(c.queued())
	k.urgency, k.unsent, k.source = ordinary, req.Body, bufferOf(req.Body)
	c.writeHeaders(k.id, req, len(req.Body) == 0)
	if !c.writeBody(&k.stream) {
		c.schedule(&k.stream)
	}
	if c.options.Urgent {
		c.expedite()
	}
	if c.nextID += 2; c.nextID > maxStreamID { // TS 29.500 5.2.6
		c.Retire()
	}
	return k.id, nil
}

// Cancel gives a request up. It reports false where the Receiver has been
// called or is about to be. With keep, a request that the peer has whole is not
// reset, and its answer is dropped when it comes.
func (c *ClientConn) Cancel(stream uint32, keep bool) bool {
	s := c.streams.get(stream)
	switch {
	case s == nil || s.call.receiver == nil:
		return false
	case keep && len(s.unsent) == 0:
		s.call.receiver, s.waited = nil, 0
		if c.kept++; c.kept >= mostKept {
			c.Retire()
		}
	default:
		c.withdraw(stream)
		c.settle(s.call)
		c.release(s.call)
	}
	c.owner.Room()
	return true
}

// Abandon fails some of the requests of a retired connection as Unknown. The peer is not told.
func (c *ClientConn) Abandon(which func(Receiver) bool, cause error) {
	for s := range c.streams.all() {
		if r := s.call.receiver; r != nil && which(r) {
			c.expectLateFrames(s.id)
			c.failCall(s.call, Unknown, cause)
		}
	}
}

// ReadAt returns when a response was read. Only Receiver.Answered may call it, and needs no lock.
func (c *ClientConn) ReadAt() time.Time { return c.arrived }

// Ping sends a PING, whose answer shows in Heard.
func (c *ClientConn) Ping() {
	c.pings++
	c.writePing(c.pings)
}

// Check asks for a sign of life with an empty SETTINGS frame, which changes nothing
// and must be acknowledged (RFC 9113 6.5.3). It reports false, and sends nothing,
// if the peer has not acknowledged the first.
func (c *ClientConn) Check() bool {
	if c.acked {
		c.earn(1) // for the answer
		c.writeFrame(http2.FrameSettings, 0, 0, nil)
	}
	return c.acked
}

// Heard reports whether any frame has come since it was last called.
func (c *ClientConn) Heard() (heard bool) {
	heard, c.heard = c.heard, false
	return heard
}

// Retire closes the connection once its requests have ended.
func (c *ClientConn) Retire() { c.retire(ErrClosed) }

// Close ends the connection at once, and has Run fail its requests.
func (c *ClientConn) Close(cause error) { c.abort(cause) }
