package h2

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"runtime"
	"sync"
	"time"

	"golang.org/x/net/http2"
)

// readBuffer holds at least one whole frame. A connection borrows one only
// while input is arriving.
type readBuffer [32 << 10]byte

// bulkBuffer takes its place once that has been filled, for as long as frames have
// bulkFrame bytes on average. With smaller ones a single read would hold so many
// requests that other connections would wait too long. It is never held across a wait.
type bulkBuffer [256 << 10]byte

const bulkFrame = 512

var (
	readBuffers = sync.Pool{New: func() any { return new(readBuffer) }}
	bulkBuffers = sync.Pool{New: func() any { return new(bulkBuffer) }}
)

// input is the state of a connection's reader, guarded by its turn.
type input struct {
	small    []byte // what an idle connection reads into, unless it is direct
	partial  []byte // the beginning of a frame, in a readBuffer
	behind   bool   // more input is probably waiting
	bulk     bool   // the next read is into a bulkBuffer
	frames   int    // in the last read
	readErr  error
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
	defer c.keepPartial(nil)
	read := c.readStream
	if c.direct == nil {
		c.small = make([]byte, smallFrame)
	} else {
		onReadable := c.onReadable
		read = func() error { return cmp.Or(c.direct.raw.Read(onReadable), c.readErr) }
	}
	for !c.closing.Load() {
		if err := read(); err != nil {
			return err
		}
		if c.behind {
			runtime.Gosched() // a peer that sends without pause waits its turn
		}
	}
	return nil
}

// readStream reads once from a socket that is not direct.
func (c *conn) readStream() error {
	buf, kept := c.small, len(c.partial)
	if kept > 0 {
		buf = c.partial[:cap(c.partial)]
	}
	n, err := c.socket.Read(buf[kept:])
	c.keepPartial(c.handleInput(buf[:kept+n], n))
	c.behind = kept > 0 && c.partial != nil
	return err
}

// onReadable reads from a direct socket, and reports false to wait for more. It
// holds no buffer while it waits.
//
// Even a short read is followed by another. The poller reports data and a close
// that come together only once, and a request sent after a missed close would be lost.
func (c *conn) onReadable(fd uintptr) (done bool) {
	var buf []byte
	if c.bulk {
		large := bulkBuffers.Get().(*bulkBuffer)
		defer bulkBuffers.Put(large)
		buf = large[:]
	} else {
		usual := readBuffers.Get().(*readBuffer)
		defer readBuffers.Put(usual)
		buf = usual[:]
	}
	// Two reads as a rule drain the socket. After that, the caller looks at the deadline.
	for range 2 {
		kept, n := len(c.partial), 0
		if n, c.readErr = c.direct.read(fd, buf[kept:]); n == 0 {
			c.behind = false
			return c.readErr != nil
		}
		copy(buf, c.partial)
		c.behind, c.frames = kept+n == len(buf), 0
		round := beginRead()
		c.keepPartial(c.handleInput(buf[:kept+n], n))
		round.write()
		if c.bulk = (c.behind || c.bulk) && n >= c.frames*bulkFrame; c.behind || c.closing.Load() {
			break
		}
	}
	return true
}

// keepPartial keeps the beginning of a frame for the next read.
func (c *conn) keepPartial(p []byte) {
	switch {
	case len(p) > 0 && c.partial == nil:
		c.partial = append(readBuffers.Get().(*readBuffer)[:0], p...)
	case len(p) > 0:
		c.partial = append(c.partial[:0], p...)
	case c.partial != nil:
		readBuffers.Put((*readBuffer)(c.partial[:cap(c.partial)]))
		c.partial = nil
	}
}

// handleInput handles the whole frames in p, of which n bytes are new, and returns what is left.
func (c *conn) handleInput(p []byte, n int) []byte {
	c.turn.Lock()
	defer c.turn.Unlock()
	c.arrived = c.clock.Now()
	c.role.read(n)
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
		c.frames++
		c.handleFrame(h, p[:end])
		p = p[end:]
	}
	return nil
}
