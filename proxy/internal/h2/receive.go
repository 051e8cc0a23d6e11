package h2

import (
	"encoding/binary"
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

// handleFrame parses the frames of a message where they lie. x/net's Framer,
// which would copy them and allocate, takes the others.
func (c *conn) handleFrame(h http2.FrameHeader, frame []byte) {
	payload := frame[frameHeaderLen:]
	continues := h.Type == http2.FrameContinuation
	switch {
	case !c.greeted && (h.Type != http2.FrameSettings || h.Flags.Has(http2.FlagSettingsAck)):
		c.fail(http2.ErrCodeProtocol, "the first frame is not SETTINGS")
	case continues != (c.unended.id != 0), continues && h.StreamID != c.unended.id:
		c.fail(http2.ErrCodeProtocol, "header block out of sequence")
	case continues:
		c.onContinuation(payload, h.Flags.Has(http2.FlagContinuationEndHeaders))
	case h.Type == http2.FrameData:
		c.onData(h, payload)
	case h.Type == http2.FrameHeaders:
		c.onHeaders(h, payload)
	default:
		c.onControl(h, frame)
	}
}

// unpadded strips the padding of a DATA or HEADERS frame (RFC 9113 6.1).
func unpadded(h http2.FrameHeader, payload []byte) (content []byte, ok bool) {
	if !h.Flags.Has(http2.FlagDataPadded) {
		return payload, true
	}
	if len(payload) == 0 || int(payload[0]) >= len(payload) {
		return nil, false
	}
	return payload[1 : len(payload)-int(payload[0])], true
}

func (c *conn) onData(h http2.FrameHeader, payload []byte) {
	data, ok := unpadded(h, payload)
	if !ok || c.unused(h.StreamID) {
		c.fail(http2.ErrCodeProtocol, "DATA with bad padding or on an idle stream")
		return
	}
	end := h.Flags.Has(http2.FlagDataEndStream)
	if len(data) == 0 && !end {
		c.waste()
	}
	c.refillConnWindow(len(payload))
	switch s := c.streams.get(h.StreamID); {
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

func parseHeaders(h http2.FrameHeader, payload []byte) (f headersFrame, ok bool) {
	f.id, f.endStream = h.StreamID, h.Flags.Has(http2.FlagHeadersEndStream)
	f.fragment, ok = unpadded(h, payload)
	if h.Flags.Has(http2.FlagHeadersPriority) {
		const priorityLen = 5
		if len(f.fragment) < priorityLen {
			return f, false
		}
		f.selfDependent = binary.BigEndian.Uint32(f.fragment)&maxStreamID == f.id
		f.fragment = f.fragment[priorityLen:]
	}
	return f, ok
}

func (c *conn) onHeaders(h http2.FrameHeader, payload []byte) {
	f, ok := parseHeaders(h, payload)
	if !ok || f.id%2 == 0 {
		c.fail(http2.ErrCodeProtocol, "HEADERS with bad padding or a bad stream ID")
		return
	}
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
	if err := c.decoder.decode(f.fragment, b); err != nil {
		c.fail(http2.ErrCodeCompression, err.Error())
		return
	}
	if f.selfDependent {
		b.fault = "the stream depends on itself"
	}
	switch s := c.streams.get(f.id); {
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
