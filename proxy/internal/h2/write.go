package h2

import (
	"encoding/binary"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// output is the state of a connection's writing side.
type output struct {
	rest    *batch // what the socket has not taken of the last batch, which goes first
	ahead   []byte // the preface and PING acknowledgements, which overtake out
	out     *batch // nil while nothing is queued
	encoder encoder

	writing    bool   // the writer exists
	inWrite    bool   // and may be waiting for the peer
	flowing    bool   // since a large batch, every one has been written without waiting
	round      *round // that is to write it, if the writer is one
	expedited  bool   // an urgent message is queued, so the next writer does not wait for them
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
func (c *conn) queued() int { return c.out.size() }

// batch returns the batch being filled, and sees to it that it is written.
func (c *conn) batch() *batch {
	if c.out == nil {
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

// expedite takes an urgent message past the goroutines that are ready to run,
// which on a saturated core may take milliseconds.
func (c *conn) expedite() {
	if c.expedited = true; c.round != nil && c.round.gathers {
		c.round = nil
		go c.writer()
	}
}

func (c *conn) hasOutput() bool {
	return !c.aborted && (c.out != nil || c.ahead != nil || c.rest != nil)
}

// writeBatches is a writer that serves one connection. It ends when nothing is left to write.
func (c *conn) writeBatches() {
	// Readers that are ready go first and add to the batch, which saves system
	// calls exactly when the process is busy.
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.expedited {
		c.mu.Unlock()
		runtime.Gosched()
		c.mu.Lock()
	}
	var err error
	for err == nil && c.hasOutput() {
		if c.mayWriteNow() {
			err = c.writeNow()
		} else {
			err = c.writeAndWait()
		}
	}
	c.stopWriting(err)
}

func (c *conn) stopWriting(err error) {
	if err != nil {
		c.onWriteError(err)
	} else if c.closing.Load() && !c.aborted {
		c.closeWrite()
	}
	c.writing, c.expedited = false, false
	c.writerDone.Signal()
}

func (c *conn) takeBatch() (out *batch) {
	c.taken += int64(c.queued())
	out, c.out = c.out, nil
	return out
}

// mayWriteNow reports whether the next batch can be written without waiting for the peer.
func (c *conn) mayWriteNow() bool {
	return c.direct != nil && c.rest == nil && c.ahead == nil && !c.inWrite
}

// writeNow leaves in rest what the socket does not take at once.
func (c *conn) writeNow() error {
	out := c.takeBatch()
	c.mu.Unlock()
	n, err := c.direct.write(out.inOrder())
	var rest *batch
	if n < out.size() {
		rest = out.after(n)
	} else {
		out.recycle()
	}
	c.mu.Lock()
	c.rest, c.flowing = rest, rest == nil && (c.flowing || n >= ordinaryRoom/2)
	return c.wrote(n, err)
}

// writeAndWait writes the rest of a batch, or else what is ahead and the next batch.
func (c *conn) writeAndWait() (err error) {
	var ahead []byte
	out := c.rest
	if c.out = c.out.after(0); out == nil {
		ahead, out, c.ahead = c.ahead, c.takeBatch(), nil
	}
	c.rest, c.inWrite, c.flowing = nil, true, false
	c.mu.Unlock()

	n := 0
	if ahead != nil {
		_, err = c.socket.Write(ahead)
	}
	if out != nil && err == nil {
		n, err = c.socket.Write(out.bytes)
	}
	out.recycle()

	c.mu.Lock()
	c.inWrite, c.stalled = false, 0
	return c.wrote(n, err)
}

func (c *conn) wrote(n int, err error) error {
	if c.written += int64(n); err == nil {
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
	c.dropOutput()
	c.writing = false
	c.writerDone.Signal()
}

func (c *conn) dropOutput() {
	c.takeBatch().recycle()
	c.rest.recycle()
	c.ahead, c.rest = nil, nil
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

// writeDataFrame refers to a large payload where it can, and else copies it. in is the buffer that it lies in, or nil.
func (c *conn) writeDataFrame(flags http2.Flags, id uint32, payload []byte, in *buffer) {
	if in == nil || len(payload) < smallFrame || !c.mayWriteNow() || c.closing.Load() {
		c.writeFrame(http2.FrameData, flags, id, payload)
		return
	}
	out := c.batch()
	out.bytes = appendFrameHeader(out.bytes, http2.FrameData, flags, id, len(payload))
	out.refer(payload, in)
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
