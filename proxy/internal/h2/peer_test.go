package h2

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// peer is a scripted client or server, made of x/net's Framer and hpack.
type peer struct {
	*http2.Framer
	t       testing.TB
	socket  net.Conn
	encoder *hpack.Encoder
	encoded bytes.Buffer
}

func newPeer(t testing.TB, socket net.Conn) *peer {
	t.Cleanup(func() { socket.Close() })
	p := &peer{Framer: http2.NewFramer(socket, socket), t: t, socket: socket}
	p.bePatient()
	p.AllowIllegalWrites = true
	p.ReadMetaHeaders = hpack.NewDecoder(tableSize, nil)
	p.SetMaxReadFrameSize(maxFrame)
	p.encoder = hpack.NewEncoder(&p.encoded)
	return p
}

// bePatient renews the deadline, so that it bounds a step and not a whole test.
func (p *peer) bePatient() { _ = p.socket.SetDeadline(time.Now().Add(patience)) }

// connect opens a connection to a server and sends no SETTINGS.
func connect(t testing.TB, addr string) *peer {
	socket, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	p := newPeer(t, socket)
	_, err = io.WriteString(socket, http2.ClientPreface)
	p.must(err)
	return p
}

func dialPeer(t testing.TB, addr string) *peer {
	p := connect(t, addr)
	p.settle()
	return p
}

// accept takes a client's connection and sends no SETTINGS.
func accept(t testing.TB, listener net.Listener) *peer {
	_ = listener.(*net.TCPListener).SetDeadline(time.Now().Add(patience))
	socket, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	return afterPreface(t, socket)
}

func afterPreface(t testing.TB, socket net.Conn) *peer {
	p := newPeer(t, socket)
	_, err := io.ReadFull(socket, make([]byte, len(http2.ClientPreface)))
	p.must(err)
	return p
}

func acceptPeer(t testing.TB, listener net.Listener, settings ...http2.Setting) *peer {
	p := accept(t, listener)
	p.must(p.WriteSettings(settings...))
	p.expect("SETTINGS ack")
	return p
}

// answerOpening answers the first request of a connection.
func (p *peer) answerOpening(call *result) {
	p.t.Helper()
	p.expect("HEADERS 1 / end")
	p.headers(1, true, ":status", "204")
	call.answer(p.t)
}

func windowOf(size uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingInitialWindowSize, Val: size}
}

func streamsOf(n uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: n}
}

func (p *peer) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

// settle sends SETTINGS and requires their acknowledgement next. That proves
// that everything before has been handled, and has had no other answer.
func (p *peer) settle(settings ...http2.Setting) {
	p.t.Helper()
	p.must(p.WriteSettings(settings...))
	p.expect("SETTINGS ack")
}

// encode takes names and values in turn.
func (p *peer) encode(fields ...string) []byte {
	p.encoded.Reset()
	for i := 0; i < len(fields); i += 2 {
		_ = p.encoder.WriteField(hpack.HeaderField{Name: fields[i], Value: fields[i+1]})
	}
	return p.encoded.Bytes()
}

func (p *peer) writeBlock(id uint32, end bool, block []byte) error {
	n := min(len(block), maxFrame)
	err := p.WriteHeaders(http2.HeadersFrameParam{StreamID: id, EndStream: end, EndHeaders: n == len(block), BlockFragment: block[:n]})
	for block = block[n:]; len(block) > 0 && err == nil; block = block[n:] {
		n = min(len(block), maxFrame)
		err = p.WriteContinuation(id, n == len(block), block[:n])
	}
	return err
}

func (p *peer) headers(id uint32, end bool, fields ...string) {
	p.t.Helper()
	p.bePatient()
	p.must(p.writeBlock(id, end, p.encode(fields...)))
}

func requestFields(more ...string) []string {
	return append([]string{":method", "POST", ":scheme", "http", ":path", "/"}, more...)
}

func (p *peer) request(id uint32, end bool, more ...string) {
	p.t.Helper()
	p.headers(id, end, requestFields(more...)...)
}

func (p *peer) body(id uint32, end bool, body []byte) {
	p.t.Helper()
	for ; len(body) > maxFrame; body = body[maxFrame:] {
		p.must(p.WriteData(id, false, body[:maxFrame]))
	}
	p.must(p.WriteData(id, end, body))
}

// next describes the next frame, passing over SETTINGS and WINDOW_UPDATE.
func (p *peer) next() string {
	p.t.Helper()
	for p.bePatient(); ; {
		frame, err := p.ReadFrame()
		if e, ok := err.(net.Error); ok && e.Timeout() { //nolint:errorlint // the Framer does not wrap it
			p.t.Fatal("no frame came")
		} else if err != nil {
			return "closed"
		}
		if text := describe(frame); text != "" {
			return text
		}
	}
}

func describe(frame http2.Frame) string {
	id, end := frame.Header().StreamID, ""
	if frame.Header().Flags.Has(http2.FlagDataEndStream) {
		end = " end"
	}
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		return fmt.Sprintf("HEADERS %d %s%s", id, f.PseudoValue("status")+f.PseudoValue("path"), end)
	case *http2.DataFrame:
		return fmt.Sprintf("DATA %d %d%s", id, len(f.Data()), end)
	case *http2.RSTStreamFrame:
		return fmt.Sprintf("RST_STREAM %d %v", id, f.ErrCode)
	case *http2.GoAwayFrame:
		return fmt.Sprintf("GOAWAY %d %v", f.LastStreamID, f.ErrCode)
	case *http2.PingFrame:
		if f.IsAck() {
			return "PING ack"
		}
		return "PING " + strconv.Quote(strings.TrimLeft(string(f.Data[:]), "\x00"))
	case *http2.SettingsFrame:
		if f.IsAck() {
			return "SETTINGS ack"
		}
	}
	return ""
}

func (p *peer) expect(frames ...string) {
	p.t.Helper()
	for _, want := range frames {
		if got := p.next(); got != want {
			p.t.Fatalf("got %s, want %s", got, want)
		}
	}
}

// skipTo returns the frames before the first that contains want.
func (p *peer) skipTo(want string) (skipped []string) {
	p.t.Helper()
	for got := p.next(); !strings.Contains(got, want); got = p.next() {
		if got == "closed" {
			p.t.Fatalf("closed before %s", want)
		}
		skipped = append(skipped, got)
	}
	return skipped
}

func (p *peer) ackPing(data string) {
	var payload [8]byte
	copy(payload[8-len(data):], data)
	p.must(p.WritePing(true, payload))
}

// holder is a Handler that leaves the answers to the test.
type holder struct {
	streams   chan *Stream
	cancelled chan uint64
}

func newHolder() *holder { return &holder{make(chan *Stream, 4096), make(chan uint64, 4096)} }

func (h *holder) serve(s *Stream) {
	s.OnCancel(h, uint64(s.id))
	h.streams <- s
}

func (h *holder) Cancel(token uint64) { h.cancelled <- token }
