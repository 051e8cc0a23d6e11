package h2

import (
	"bytes"
	"encoding/binary"
	"sync"
	"time"

	"golang.org/x/net/http2"
)

// readBuffer holds at least one whole frame. A connection borrows one only
// while input is arriving.
type readBuffer [32 << 10]byte

var readBuffers = sync.Pool{New: func() any { return new(readBuffer) }}

// input is the state of a connection's reader, guarded by its turn.
type input struct {
	first    [1024]byte // what an idle connection reads into
	midFrame bool       // a part of a frame has arrived
	arrived  time.Time  // when the input in hand was read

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
		n, err := c.socket.Read(c.first[:])
		if rest := c.handleInput(c.first[:n]); len(rest) > 0 && err == nil {
			err = c.readOn(rest)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readOn reads into a borrowed buffer until the input ends with a whole frame.
func (c *conn) readOn(rest []byte) error {
	buf := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(buf)
	for len(rest) > 0 {
		kept := copy(buf[:], rest)
		n, err := c.socket.Read(buf[kept:])
		rest = c.handleInput(buf[:kept+n])
		if err != nil {
			return err
		}
	}
	return nil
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
		c.silent = 0
		c.handleFrame(h, p[:end])
		p = p[end:]
	}
	return nil
}
