package h2

import (
	"encoding/binary"
	"errors"

	"golang.org/x/net/http2"
)

// maxSettings bounds the entries of one SETTINGS frame.
const maxSettings = 64

// peerReset is the code of a RST_STREAM that the peer sent.
type peerReset http2.ErrCode

func (r peerReset) Error() string {
	return "the peer reset the stream with " + http2.ErrCode(r).String()
}

// onControl handles the frames that carry no part of a message.
func (c *conn) onControl(h http2.FrameHeader, raw []byte) {
	if h.Type != http2.FrameWindowUpdate && (h.Type != http2.FrameRSTStream || c.streams.get(h.StreamID) == nil) {
		c.waste()
	}
	switch {
	case h.Type > http2.FrameContinuation:
		return // RFC 9113 5.5: unknown types are ignored
	case h.Type == http2.FramePushPromise:
		c.fail(http2.ErrCodeProtocol, "PUSH_PROMISE is not enabled")
		return
	case h.Type == http2.FrameSettings && h.Length > 6*maxSettings:
		c.fail(http2.ErrCodeEnhanceYourCalm, "too many settings")
		return
	case h.Type == http2.FrameGoAway && h.Length > 8:
		raw[1], raw[2] = 0, 8 // the framer would keep a buffer for the debug data
	}
	c.payload.Reset(raw)
	frame, err := c.framer.ReadFrame()
	c.payload.Reset(nil)
	if err != nil {
		c.onBadControl(h, err)
		return
	}
	switch f := frame.(type) {
	case *http2.SettingsFrame:
		c.onSettings(f)
	case *http2.PingFrame:
		c.onPing(f)
	case *http2.GoAwayFrame:
		c.role.peerGoingAway(f.LastStreamID, f.ErrCode)
	case *http2.WindowUpdateFrame:
		c.onWindowUpdate(f.StreamID, int64(f.Increment))
	case *http2.RSTStreamFrame:
		if s := c.streamOf(h.StreamID); s != nil {
			c.role.broken(s, peerReset(f.ErrCode))
		}
	case *http2.PriorityFrame:
		if f.StreamDep == f.StreamID {
			c.streamError(f.StreamID, http2.ErrCodeProtocol, "the stream depends on itself")
		}
	}
}

func (c *conn) onBadControl(h http2.FrameHeader, err error) {
	reason := "malformed " + h.Type.String()
	if h.Type == http2.FrameWindowUpdate {
		c.waste() // onControl has left that to onWindowUpdate
	}
	if e, ok := errors.AsType[http2.StreamError](err); ok {
		c.streamError(h.StreamID, e.Code, reason)
	} else if e, ok := errors.AsType[http2.ConnectionError](err); ok {
		c.fail(http2.ErrCode(e), reason)
	} else {
		c.fail(http2.ErrCodeFrameSize, reason)
	}
}

// streamOf returns the open stream that a frame names. Naming an idle one is a
// connection error.
func (c *conn) streamOf(id uint32) *stream {
	if c.unused(id) {
		c.fail(http2.ErrCodeProtocol, "frame on an idle stream")
	}
	return c.streams.get(id)
}

func (c *conn) streamError(id uint32, code http2.ErrCode, reason string) {
	if s := c.streamOf(id); s != nil {
		c.reset(s, code, reason)
	}
}

func (c *conn) onPing(f *http2.PingFrame) {
	if f.IsAck() {
		c.role.pingAnswered(binary.BigEndian.Uint64(f.Data[:]))
	} else {
		c.writePingAck(f.Data)
	}
}

func (c *conn) onSettings(f *http2.SettingsFrame) {
	if f.IsAck() {
		c.acked = true
		return
	}
	window := c.peer.window
	for i := range f.NumSettings() {
		s := f.Setting(i)
		if e, bad := errors.AsType[http2.ConnectionError](s.Valid()); bad {
			c.fail(http2.ErrCode(e), "bad value of "+s.ID.String())
			return
		}
		switch s.ID {
		case http2.SettingHeaderTableSize:
			c.encoder.setLimit(s.Val)
		case http2.SettingMaxConcurrentStreams:
			c.peer.maxStreams = s.Val
		case http2.SettingMaxHeaderListSize:
			c.peer.maxHeaderBytes = s.Val
		case http2.SettingInitialWindowSize:
			window = int64(s.Val)
		}
	}
	c.setInitialWindow(window)
	if c.closing.Load() {
		return
	}
	// The acknowledgement keeps its place: what is queued follows the old values.
	c.writeFrame(http2.FrameSettings, http2.FlagSettingsAck, 0, nil)
	c.greeted = true
	c.role.settingsChanged()
	c.pump()
}
