package h2

import (
	"time"

	"golang.org/x/net/http2"
)

// headersFrame is a HEADERS frame with whatever has continued it.
type headersFrame struct {
	id            uint32
	endStream     bool
	selfDependent bool
	fragment      []byte
	waited        time.Duration
}

func (c *conn) handleFrame(h http2.FrameHeader, frame []byte) {
	payload := frame[frameHeaderLen:]
	c.payload.Reset(frame)
	continues := h.Type == http2.FrameContinuation
	switch {
	case !c.greeted && (h.Type != http2.FrameSettings || h.Flags.Has(http2.FlagSettingsAck)):
		c.fail(http2.ErrCodeProtocol, "the first frame is not SETTINGS")
	case continues != (c.unended.id != 0), continues && h.StreamID != c.unended.id:
		c.fail(http2.ErrCodeProtocol, "header block out of sequence")
	case continues:
		_, _ = c.framer.ReadFrame()
		c.onContinuation(payload, h.Flags.Has(http2.FlagContinuationEndHeaders))
	case h.Type == http2.FrameData:
		c.onData(h, payload)
	case h.Type == http2.FrameHeaders:
		c.onHeaders(h)
	default:
		c.onControl(h, frame)
	}
}

func (c *conn) onData(h http2.FrameHeader, payload []byte) {
	f, err := c.framer.ReadFrame()
	if err != nil || c.unused(h.StreamID) {
		c.fail(http2.ErrCodeProtocol, "DATA with bad padding or on an idle stream")
		return
	}
	data := f.(*http2.DataFrame).Data()
	end := h.Flags.Has(http2.FlagDataEndStream)
	if len(data) == 0 && !end {
		c.waste()
	}
	c.refillConnWindow(len(payload))
	switch s := c.streams[h.StreamID]; {
	case s == nil:
		c.dataAfterClose(h.StreamID, len(data))
	case !s.receiving:
		c.reset(s, http2.ErrCodeStreamClosed, "DATA after the end of the stream")
	default:
		s.unacked += len(payload)
		s.receiving = !end
		c.role.data(s, data, end)
	}
}

// dataAfterClose tolerates what was under way when we reset the stream.
func (c *conn) dataAfterClose(id uint32, n int) {
	if id > c.highestReset {
		c.writeReset(id, http2.ErrCodeStreamClosed)
		c.waste()
		return
	}
	c.discard(n)
}

func (c *conn) onHeaders(h http2.FrameHeader) {
	frame, err := c.framer.ReadFrame()
	if err != nil || h.StreamID%2 == 0 {
		c.fail(http2.ErrCodeProtocol, "HEADERS with bad padding or a bad stream ID")
		return
	}
	hf := frame.(*http2.HeadersFrame)
	f := headersFrame{id: h.StreamID, endStream: hf.StreamEnded(), fragment: hf.HeaderBlockFragment(), selfDependent: hf.Priority.StreamDep == h.StreamID}
	if h.Flags.Has(http2.FlagHeadersEndHeaders) {
		c.onHeaderBlock(&f)
		return
	}
	f.fragment = append([]byte(nil), f.fragment...)
	c.unended = f
}

func (c *conn) onContinuation(fragment []byte, last bool) {
	if len(c.unended.fragment)+len(fragment) > c.maxBlock {
		c.fail(http2.ErrCodeEnhanceYourCalm, "header block too large")
		return
	}
	c.unended.fragment = append(c.unended.fragment, fragment...)
	if last {
		f := c.unended
		c.unended = headersFrame{}
		c.onHeaderBlock(&f)
	} else if len(fragment) < smallFrame {
		c.waste()
	}
}

// onHeaderBlock decodes a block even where its stream is gone, because the
// compression state belongs to the connection.
func (c *conn) onHeaderBlock(f *headersFrame) {
	b := &c.block
	defer b.reset()
	c.mu.Unlock()
	b.reset()
	err := c.decoder.decode(f.fragment, b)
	c.mu.Lock()
	if err != nil {
		c.fail(http2.ErrCodeCompression, "header block cannot be decoded")
	}
	if c.closing.Load() {
		return
	}
	if f.selfDependent {
		b.fault = "the stream depends on itself"
	}
	switch s := c.streams[f.id]; {
	case s != nil && !s.receiving:
		c.reset(s, http2.ErrCodeStreamClosed, "HEADERS after the end of the stream")
	case s != nil || c.unused(f.id):
		c.role.headers(f.id, s, b, f.endStream)
	case f.id <= c.highestReset:
		c.discard(maxFrame)
	default:
		c.fail(http2.ErrCodeStreamClosed, "HEADERS on a closed stream")
	}
}

// trailers ends a message. Their fields are dropped: SBI defines none, and
// they may not be merged into the header (RFC 9110 6.5.1).
func (c *conn) trailers(s *stream, b *block, end bool) {
	if !end || b.pseudo != 0 || b.fault != "" {
		c.reset(s, http2.ErrCodeProtocol, "malformed trailers")
		return
	}
	s.receiving = false
	c.role.data(s, nil, true)
}
