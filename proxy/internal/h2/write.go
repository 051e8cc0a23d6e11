package h2

import (
	"encoding/binary"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/prefetch"
)

// keptBatch is the largest write buffer that returns to the pool.
const keptBatch = 512 << 10

// batch is frames that go to the socket in one write.
type batch struct{ bytes []byte }

var batches = sync.Pool{New: func() any { return &batch{make([]byte, 0, 4<<10)} }}

// output is the state of a connection's writing side.
type output struct {
	ahead   []byte // the preface and PING acknowledgements, which overtake out
	out     *batch // nil while nothing is queued
	encoder encoder

	writing    bool // the writer exists
	inWrite    bool // and is in the socket's Write
	writer     func()
	writerDone sync.Cond
	writeErr   error

	// taken counts the bytes of all batches before out, and written those that
	// the socket accepted. What lies beyond written has certainly not left.
	taken, written int64
	highestReset   uint32 // frames may still come for streams up to this one
}

func (c *conn) initOutput() {
	c.encoder.init()
	c.writer = c.writeBatches // bound once, so that starting it allocates nothing
	c.writerDone.L = c.mu
}

// queued returns the bytes that wait for the writer.
func (c *conn) queued() int {
	if c.out == nil {
		return 0
	}
	return len(c.out.bytes)
}

// batch returns the batch being filled, and sees to it that it is written.
func (c *conn) batch() *batch {
	if c.out == nil {
		prefetch.Value(&c.encoder)
		c.out = batches.Get().(*batch)
		c.wakeWriter()
	}
	return c.out
}

func (c *conn) wakeWriter() {
	if c.writing || c.over {
		return
	}
	if c.writing = true; c.direct != nil && c.writeErr == nil {
		joinRound(c)
	} else {
		go c.writer()
	}
}

func (c *conn) hasOutput() bool { return !c.aborted && (c.out != nil || c.ahead != nil) }

// writeBatches is a writer that serves one connection. It ends when nothing is left to write.
func (c *conn) writeBatches() {
	// Readers that are ready go first and add to the batch, which saves system
	// calls exactly when the process is busy.
	runtime.Gosched()
	c.mu.Lock()
	defer c.mu.Unlock()
	var err error
	for err == nil && c.hasOutput() {
		err = c.writeBatch()
	}
	c.stopWriting(err)
}

func (c *conn) stopWriting(err error) {
	if err != nil {
		c.onWriteError(err)
	} else if c.closing.Load() && !c.aborted {
		c.closeWrite()
	}
	c.writing = false
	c.writerDone.Signal()
}

func (c *conn) writeBatch() (err error) {
	ahead, out := c.ahead, c.out
	c.taken += int64(c.queued())
	c.ahead, c.out, c.inWrite = nil, nil, true
	c.mu.Unlock()

	n := 0
	if ahead != nil {
		_, err = c.socket.Write(ahead)
	}
	if out != nil && err == nil {
		n, err = c.socket.Write(out.bytes)
	}
	if out != nil && cap(out.bytes) <= keptBatch {
		out.bytes = out.bytes[:0]
		batches.Put(out)
	}

	c.mu.Lock()
	c.written += int64(n)
	c.inWrite, c.stalled = false, 0
	if err == nil {
		c.pump()
	}
	return err
}

// onWriteError leaves the reader a moment: the peer's last answers and its
// GOAWAY may still be unread.
func (c *conn) onWriteError(err error) {
	c.writeErr = err
	c.writer = c.dropBatches
	if !c.aborted {
		_ = c.socket.SetReadDeadline(time.Now().Add(linger))
	}
}

// dropBatches stands in for the writer once the socket has failed.
func (c *conn) dropBatches() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.taken += int64(c.queued())
	c.ahead, c.out, c.writing = nil, nil, false
	c.writerDone.Signal()
}

// closeWrite tells the peer that we are done, and bounds the wait for its end.
func (c *conn) closeWrite() {
	half, ok := c.socket.(interface{ CloseWrite() error })
	if !ok {
		c.abort(c.cause)
		return
	}
	_ = c.socket.SetDeadline(time.Now().Add(linger))
	c.mu.Unlock()
	_ = half.CloseWrite()
	c.mu.Lock()
}

func appendFrameHeader(p []byte, t http2.FrameType, flags http2.Flags, id uint32, length int) []byte {
	return append(p, byte(length>>16), byte(length>>8), byte(length), byte(t), byte(flags),
		byte(id>>24), byte(id>>16), byte(id>>8), byte(id))
}

func (c *conn) writeFrame(t http2.FrameType, flags http2.Flags, id uint32, payload []byte) {
	if !c.closing.Load() {
		out := c.batch()
		out.bytes = append(appendFrameHeader(out.bytes, t, flags, id, len(payload)), payload...)
	}
}

// writePreface queues what opens a connection: magic, on a client, and SETTINGS.
func (c *conn) writePreface(magic string, role http2.Setting) {
	all := []http2.Setting{
		role,
		{ID: http2.SettingInitialWindowSize, Val: streamWindow},
		{ID: http2.SettingMaxHeaderListSize, Val: uint32(c.block.limit)},
	}
	p := appendFrameHeader([]byte(magic), http2.FrameSettings, 0, 0, 6*len(all))
	for _, s := range all {
		p = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(p, uint16(s.ID)), s.Val)
	}
	p = appendFrameHeader(p, http2.FrameWindowUpdate, 0, 0, 4)
	c.ahead = binary.BigEndian.AppendUint32(p, connWindow-initialWindow)
	c.wakeWriter()
}

// writeHeaders queues the head of a request or a response.
func (c *conn) writeHeaders(id uint32, m *sbi.Message, end bool) {
	c.earn(messageCredit)
	t, flags := http2.FrameHeaders, http2.Flags(0)
	if end {
		flags = http2.FlagHeadersEndStream
	}
	// The block is encoded in place, and its frame header filled in after.
	out := c.batch()
	start := len(out.bytes)
	out.bytes = c.encoder.encode(appendFrameHeader(out.bytes, t, 0, id, 0), m)
	fragment := out.bytes[start+frameHeaderLen:]
	if len(fragment) <= maxFrame {
		appendFrameHeader(out.bytes[:start], t, flags|http2.FlagHeadersEndHeaders, id, len(fragment))
		return
	}
	out.bytes, fragment = out.bytes[:start], slices.Clone(fragment)
	for len(fragment) > maxFrame {
		c.writeFrame(t, flags, id, fragment[:maxFrame])
		t, flags, fragment = http2.FrameContinuation, 0, fragment[maxFrame:]
	}
	c.writeFrame(t, flags|http2.FlagHeadersEndHeaders, id, fragment)
}

func (c *conn) writeReset(id uint32, code http2.ErrCode) {
	c.expectLateFrames(id)
	c.writeFrame(http2.FrameRSTStream, 0, id, binary.BigEndian.AppendUint32(nil, uint32(code)))
}

func (c *conn) writeWindowUpdate(id uint32, n int) {
	var payload [4]byte
	binary.BigEndian.PutUint32(payload[:], uint32(n))
	c.writeFrame(http2.FrameWindowUpdate, 0, id, payload[:])
}

func (c *conn) writePing(id uint64) {
	c.earn(1) // for the answer
	c.writeFrame(http2.FramePing, 0, 0, binary.BigEndian.AppendUint64(nil, id))
}

func (c *conn) writePingAck(data [8]byte) {
	if !c.closing.Load() {
		c.ahead = append(appendFrameHeader(c.ahead, http2.FramePing, http2.FlagPingAck, 0, len(data)), data[:]...)
		c.wakeWriter()
	}
}

func (c *conn) writeGoAway(lastID uint32, code http2.ErrCode, reason string) {
	payload := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(nil, lastID), uint32(code))
	c.writeFrame(http2.FrameGoAway, 0, 0, append(payload, reason...))
}
