package h2

import (
	"bytes"
	"encoding/binary"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/base/prefetch"
)

// readBuffer holds at least one whole frame. A connection borrows one only
// while input is arriving.
type readBuffer [32 << 10]byte

var readBuffers = sync.Pool{New: func() any { return new(readBuffer) }}

// input is the state of a connection's reader, guarded by its turn.
type input struct {
	small    []byte    // what an idle connection reads into, unless it is direct
	midFrame bool      // a part of a frame has arrived
	arrived  time.Time // when the input in hand was read

	framer  *http2.Framer
	payload bytes.Reader // the framer's source

	decoder  decoder
	block    block
	unended  headersFrame // a header block that awaits CONTINUATION, if id is not 0
	maxBlock int
}

func (c *conn) initInput(maxHeaderBytes int) {
	c.framer = http2.NewFramer(nil, &c.payload)
	c.decoder.init()
	c.block.limit = maxHeaderBytes
	c.block.reset()
	// Enough beyond the limit to answer an honest excess with 431.
	c.maxBlock = maxHeaderBytes + max(maxHeaderBytes, 64<<10)
}

// readFrames returns the socket's error, or nil if we are closing.
func (c *conn) readFrames() error {
	for !c.closing.Load() {
		buf, p, err := c.awaitInput()
		for p = c.handleInput(p); len(p) > 0 && err == nil; p = c.handleInput(p) {
			if buf == nil {
				buf = readBuffers.Get().(*readBuffer)
			} else {
				runtime.Gosched() // a peer that sends without pause waits its turn
			}
			kept, n := copy(buf[:], p), 0
			n, err = c.socket.Read(buf[kept:])
			p = buf[:kept+n]
		}
		if buf != nil {
			readBuffers.Put(buf)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// awaitInput reads without holding a large buffer while it waits. If p lies in
// a borrowed one, that is buf.
func (c *conn) awaitInput() (buf *readBuffer, p []byte, err error) {
	if c.direct != nil {
		buf, n, err := c.direct.readBorrowed()
		if err != nil {
			return nil, nil, err
		}
		prefetch.From(c, hotSize)
		return buf, buf[:n], nil
	}
	if c.small == nil {
		c.small = make([]byte, smallFrame)
	}
	n, err := c.socket.Read(c.small)
	return nil, c.small[:n], err
}

// handleInput handles the whole frames in p and returns what is left.
func (c *conn) handleInput(p []byte) []byte {
	c.turn.Lock()
	defer c.turn.Unlock()
	c.arrived = c.clock.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	for !c.closing.Load() {
		if c.midFrame = len(p) > 0; len(p) < frameHeaderLen {
			return p
		}
		h := http2.FrameHeader{
			Length:   binary.BigEndian.Uint32(p) >> 8,
			Type:     http2.FrameType(p[3]),
			Flags:    http2.Flags(p[4]),
			StreamID: binary.BigEndian.Uint32(p[5:]) & maxStreamID,
		}
		if h.Length > maxFrame {
			c.fail(http2.ErrCodeFrameSize, "frame too large")
			break
		}
		end := frameHeaderLen + int(h.Length)
		if len(p) < end {
			return p
		}
		c.silent, c.heard = 0, true
		c.handleFrame(h, p[:end])
		p = p[end:]
	}
	return nil
}
