package h2

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

const (
	maxStreamID   = 1<<31 - 1
	maxWindow     = 1<<31 - 1
	initialWindow = 65535 // RFC 9113 6.9.2
	// maxFrame is the payload limit in both directions: the one every peer allows.
	maxFrame       = 16384
	frameHeaderLen = 9

	// Bodies are buffered whole, so the Budget and MaxBody limit a sender and
	// the windows we give need only keep a fast link busy.
	streamWindow = 1 << 20
	connWindow   = 16 << 20

	// linger is how long a closing connection gives its last frames. Closing
	// with input unread would reset the socket and destroy them.
	linger = time.Second

	defaultMaxBody        = 4 << 20
	defaultMaxHeaderBytes = 64 << 10
	defaultBudget         = 256 << 20
	defaultTimeout        = 30 * time.Second
	defaultIdleTimeout    = 5 * time.Minute
)

var (
	errFinished     = errors.New("connection closed in good order")
	errWriteStalled = errors.New("the peer has stopped reading")
	errWindowClosed = errors.New("the peer keeps its flow-control window closed")
)

// role is what differs between a server's connection and a client's. Its
// methods are called with the lock held. Those that the reader or the timer
// calls may let go of it to run a callback.
type role interface {
	// read, which alone is called without the lock, counts input that is about to be handled.
	read(n int)
	// headers and data take a frame of the peer's; s is nil unless it is open.
	headers(id uint32, s *stream, b *block, end bool)
	data(s *stream, p []byte, end bool)
	// broken ends a stream that the peer or we have reset.
	broken(s *stream, cause error)
	settingsChanged()
	pingAnswered(id uint64)
	peerGoingAway(lastID uint32, code http2.ErrCode)
	// startNext begins one message that waits for room in the buffer, if any does.
	startNext(u urgency) bool
	// sent follows the last frame of a message into the buffer.
	sent(s *stream)
	tick()
	// lastAccepted is the stream ID for a GOAWAY.
	lastAccepted() uint32
	// ended is called once, when nothing more will be read or written.
	ended()
}

// conn is one HTTP/2 connection.
type conn struct {
	socket net.Conn
	direct *direct // nil unless the socket is plain TCP
	role   role
	clock  clock.Clock

	// turn is held by the reader while it handles what it has read, and by the
	// timer, so that callbacks never overlap. It is taken before mu.
	turn sync.Mutex
	input

	mu      *sync.Mutex // guards all below; a client's is its owner's
	highest uint32      // the highest stream ID used
	greeted bool        // the peer's first SETTINGS has arrived
	acked   bool        // the peer has acknowledged ours
	peer    settings
	output
	flow
	watch
	holding

	closing atomic.Bool // no frame is handled or queued any more; set under mu
	aborted bool        // and what is queued is dropped
	cause   error

	streams streamTable
}

// settings are the peer's, as far as they bind us.
type settings struct {
	maxStreams     uint32
	maxHeaderBytes uint32
	window         int64
}

func (c *conn) init(socket net.Conn, r role, mu *sync.Mutex, clk clock.Clock, maxHeaderBytes int) {
	c.socket, c.direct, c.role, c.mu, c.clock = socket, newDirect(socket), r, mu, clk
	c.peer = settings{maxStreams: maxStreamID, maxHeaderBytes: noHeaderLimit, window: initialWindow}
	c.sendWindow = initialWindow
	c.credit = baseCredit
	c.initInput(maxHeaderBytes)
	c.initOutput()
	limitUnsent(underlyingConn(socket))
}

// run reads until the connection ends, and closes it.
func (c *conn) run() {
	err := c.readFrames()

	c.mu.Lock()
	if err != nil {
		c.abort(err)
	}
	// Without the turn, because it may take the timer to end a stalled write.
	for c.writing {
		c.writerDone.Wait()
	}
	c.timer.Stop()
	c.over = true
	c.dropOutput()
	c.mu.Unlock()

	c.turn.Lock()
	c.mu.Lock()
	c.role.ended()
	c.mu.Unlock()
	c.turn.Unlock()

	if err == nil {
		_, _ = io.CopyN(io.Discard, c.socket, connWindow)
	}
	_ = underlyingConn(c.socket).Close()
	c.mu.Lock()
	c.aborted = true
	c.mu.Unlock()
}

// finish closes the connection once what is queued has been written.
func (c *conn) finish(cause error) {
	if c.closing.Swap(true) {
		return
	}
	c.cause = cause
	c.wakeWriter()
}

// fail is a connection error (RFC 9113 5.4.1).
func (c *conn) fail(code http2.ErrCode, reason string) {
	if c.closing.Load() {
		return
	}
	c.writeGoAway(c.role.lastAccepted(), code, reason)
	_ = c.socket.SetDeadline(time.Now().Add(linger))
	c.finish(fmt.Errorf("the peer broke HTTP/2 (%v): %s", code, reason))
}

// abort closes the connection at once. It only wakes the reader and the
// writer, because Close may block.
func (c *conn) abort(cause error) {
	if !c.closing.Swap(true) {
		c.cause = cause
	}
	c.aborted = true
	_ = c.socket.SetDeadline(time.Unix(1, 0))
}

// open enters s in the table under a new, highest ID.
func (c *conn) open(s *stream, id uint32) {
	s.id, s.window, s.receiving = id, c.peer.window, true
	c.streams.add(s)
	c.idle = 0
}

// forget takes s out of the table.
func (c *conn) forget(s *stream) {
	c.streams.remove(s)
	s.dequeue()
	s.unsent = nil
}

// unused reports whether a stream is idle (RFC 9113 5.1). With no server push,
// even ones always are.
func (c *conn) unused(id uint32) bool { return id > c.highest || id%2 == 0 }

// reset is a stream error (RFC 9113 5.4.2) that the peer has caused.
func (c *conn) reset(s *stream, code http2.ErrCode, reason string) {
	c.writeReset(s.id, code)
	c.waste()
	c.role.broken(s, fmt.Errorf("the peer broke HTTP/2 (%v): %s", code, reason))
}

// underlyingConn returns what lies under TLS. Closing TLS itself would wait for a
// peer that does not read.
func underlyingConn(c net.Conn) net.Conn {
	if t, ok := c.(interface{ NetConn() net.Conn }); ok {
		return t.NetConn()
	}
	return c
}
