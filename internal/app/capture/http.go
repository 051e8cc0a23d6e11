package capture

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const maxFrame = 16 << 10

// http2Connection frames messages. It writes to memory, so it ignores errors.
type http2Connection struct {
	out, block bytes.Buffer
	framer     *http2.Framer
	encoders   [2]*hpack.Encoder
	// streams has the stream of each exchange that awaits its response.
	streams    map[uint64]uint32
	nextStream uint32
}

func newHTTP2Connection() *http2Connection {
	c := &http2Connection{streams: map[uint64]uint32{}, nextStream: 1}
	c.framer = http2.NewFramer(&c.out, nil)
	c.encoders = [2]*hpack.Encoder{hpack.NewEncoder(&c.block), hpack.NewEncoder(&c.block)}
	return c
}

// preface opens the windows for good. Its result, like that of frames, is valid until the next call.
func (c *http2Connection) preface(from int) []byte {
	if c.out.Reset(); from == 0 {
		c.out.WriteString(http2.ClientPreface)
	}
	const initialWindow = 65535
	_ = c.framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: math.MaxInt32})
	_ = c.framer.WriteWindowUpdate(0, math.MaxInt32-initialWindow)
	return c.out.Bytes()
}

// frames returns nothing for a response whose request is not in the capture.
func (c *http2Connection) frames(m *Message) []byte {
	c.out.Reset()
	stream, open := c.streams[m.Exchange]
	switch {
	case !m.FromServer:
		stream, c.streams[m.Exchange] = c.nextStream, c.nextStream
		c.nextStream += 2
	case !open:
		return nil
	default:
		delete(c.streams, m.Exchange)
	}
	if m.HTTP == nil {
		_ = c.framer.WriteRSTStream(stream, http2.ErrCodeCancel)
		return c.out.Bytes()
	}
	message := withoutCredentials(m.HTTP)
	fields := sbi.Header{{Name: ":status", Value: strconv.Itoa(message.Status)}}
	if !m.FromServer {
		fields = sbi.Header{
			{Name: ":method", Value: message.Method}, {Name: ":scheme", Value: cmp.Or(message.Scheme, "http")},
			{Name: ":authority", Value: cmp.Or(message.Authority, m.Server)}, {Name: ":path", Value: message.Path},
		}
	}
	c.block.Reset()
	for _, f := range append(fields, message.Header...) {
		_ = c.encoders[side(m.FromServer)].WriteField(hpack.HeaderField{Name: f.Name, Value: f.Value})
	}
	fragments := slices.Collect(slices.Chunk(c.block.Bytes(), maxFrame))
	_ = c.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID: stream, BlockFragment: fragments[0], EndHeaders: len(fragments) == 1, EndStream: len(message.Body) == 0,
	})
	for i, fragment := range fragments[1:] {
		_ = c.framer.WriteContinuation(stream, i == len(fragments)-2, fragment)
	}
	left := len(message.Body)
	for data := range slices.Chunk(message.Body, maxFrame) {
		left -= len(data)
		_ = c.framer.WriteData(stream, left == 0, data)
	}
	return c.out.Bytes()
}

func http1Message(m *sbi.Message) []byte {
	out := fmt.Appendf(nil, "%s %s HTTP/1.1\r\n", m.Method, m.Path)
	if m.Status != 0 {
		out = fmt.Appendf(nil, "HTTP/1.1 %d %s\r\n", m.Status, http.StatusText(m.Status))
		if len(m.Body) == 0 {
			out = append(out, "content-length: 0\r\n"...)
		}
	}
	for _, f := range m.Header {
		out = fmt.Appendf(out, "%s: %s\r\n", f.Name, f.Value)
	}
	return append(append(out, "\r\n"...), m.Body...)
}
