package bench

import (
	"bufio"
	"bytes"
	"net"
	"sync"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// wire is the least HTTP/2 that the generator and the producer need. They share
// one core and must outrun the proxy, and they use none of its code. A wire
// assumes that small messages fit the peer's windows.
type wire struct {
	socket net.Conn
	in     *bufio.Reader

	mu     sync.Mutex // guards out, framer and the owner's state
	out    bytes.Buffer
	framer *http2.Framer
}

func newWire(socket net.Conn, preface string) *wire {
	w := &wire{socket: socket, in: bufio.NewReaderSize(socket, 32<<10)}
	w.framer = http2.NewFramer(&w.out, nil)
	w.out.WriteString(preface)
	_ = w.framer.WriteSettings(http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: 1024})
	_ = w.framer.WriteWindowUpdate(0, 1<<30)
	return w
}

// flush needs the lock. A failure shows on the reading side.
func (w *wire) flush() {
	if w.out.Len() > 0 {
		_, _ = w.out.WriteTo(w.socket)
	}
}

// read looks after the connection, and passes every frame to handle with the
// lock held. It writes whenever the input runs dry.
func (w *wire) read(handle func(h http2.FrameHeader, payload []byte)) error {
	for received := uint32(0); ; {
		if w.in.Buffered() == 0 {
			w.mu.Lock()
			w.flush()
			w.mu.Unlock()
		}
		h, err := http2.ReadFrameHeader(w.in)
		if err != nil {
			return err
		}
		payload, err := w.in.Peek(int(h.Length))
		if err != nil {
			return err
		}
		w.mu.Lock()
		switch {
		case h.Type == http2.FrameSettings && !h.Flags.Has(http2.FlagSettingsAck):
			_ = w.framer.WriteSettingsAck()
		case h.Type == http2.FramePing && !h.Flags.Has(http2.FlagPingAck):
			_ = w.framer.WritePing(true, [8]byte(payload))
		case h.Type == http2.FrameData:
			if received += h.Length; received > 1<<20 {
				_ = w.framer.WriteWindowUpdate(0, received)
				received = 0
			}
		}
		handle(h, payload)
		w.mu.Unlock()
		_, _ = w.in.Discard(len(payload))
	}
}

func (w *wire) writeMessage(id uint32, block, body []byte) {
	_ = w.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block, EndHeaders: true, EndStream: len(body) == 0})
	if len(body) > 0 {
		_ = w.framer.WriteData(id, true, body)
	}
}

func endsStream(h http2.FrameHeader) bool {
	return (h.Type == http2.FrameData || h.Type == http2.FrameHeaders) && h.Flags.Has(http2.FlagDataEndStream)
}

// precoded holds header lists as a connection sends them the first time, and
// every time after that.
type precoded struct{ now, later [][]byte }

func precode(lists ...sbi.Header) precoded {
	var block bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	encode := func() (blocks [][]byte) {
		for _, list := range lists {
			block.Reset()
			for _, f := range list {
				_ = encoder.WriteField(hpack.HeaderField{Name: f.Name, Value: f.Value})
			}
			blocks = append(blocks, bytes.Clone(block.Bytes()))
		}
		return blocks
	}
	return precoded{now: encode(), later: encode()}
}

func (p *precoded) next() (blocks [][]byte) {
	blocks, p.now = p.now, p.later
	return blocks
}
