package h2

import (
	"bytes"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// recording is a socket that plays its input in pieces of one size, and keeps
// what is written. Between pieces time passes and the writer finishes.
type recording struct {
	net.Conn
	input   []byte
	piece   int
	between func()

	mu     sync.Mutex
	output bytes.Buffer
}

func (r *recording) Read(p []byte) (int, error) {
	r.between()
	if len(r.input) == 0 {
		return 0, io.EOF
	}
	n := copy(p, r.input[:min(r.piece, len(r.input))])
	r.input = r.input[n:]
	return n, nil
}

func (r *recording) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.output.Write(p)
}

func (r *recording) Close() error                { return nil }
func (r *recording) SetDeadline(time.Time) error { return nil }

func (c *conn) awaitWriter() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for c.writing {
		c.writerDone.Wait()
	}
}

// addSeeds gives a fuzz target one conversation with every kind of frame.
func addSeeds(f *testing.F, head ...string) {
	socket := new(recording)
	p := newPeer(f, socket)
	p.must(p.WriteSettings(windowOf(20), streamsOf(2), http2.Setting{ID: http2.SettingHeaderTableSize, Val: 100}))
	p.headers(1, false, append(head, "content-length", "30", "x-urgent", "1")...)
	p.must(p.WriteDataPadded(1, false, pattern(30), make([]byte, 3)))
	p.headers(1, true, "x-trailer", "1")
	p.must(p.WriteWindowUpdate(1, 100))
	block := p.encode(append(head, "x-urgent", "1", "expect", "100-continue")...)
	p.must(p.WriteHeaders(http2.HeadersFrameParam{StreamID: 3, BlockFragment: block[:2], PadLength: 2, Priority: http2.PriorityParam{Weight: 1}}))
	p.must(p.WriteContinuation(3, true, block[2:]))
	p.must(p.WritePing(false, [8]byte{}))
	p.must(p.WritePriority(3, http2.PriorityParam{StreamDep: 1}))
	p.body(3, true, pattern(40))
	p.must(p.WriteRSTStream(3, http2.ErrCodeRefusedStream))
	p.headers(5, true, head...)
	p.must(p.WriteGoAway(5, http2.ErrCodeNo, []byte("why")))
	f.Add(socket.output.Bytes(), uint8(255))
	f.Add(socket.output.Bytes(), uint8(6))
}

// checkOutput has x/net read all that we wrote.
func checkOutput(t *testing.T, output io.Reader) {
	framer := http2.NewFramer(nil, output)
	framer.ReadMetaHeaders = hpack.NewDecoder(tableSize, nil)
	framer.SetMaxReadFrameSize(maxFrame)
	for {
		if _, err := framer.ReadFrame(); err == io.EOF { //nolint:errorlint // the Framer does not wrap it
			return
		} else if err != nil {
			t.Fatalf("we wrote a bad frame: %v", err)
		}
	}
}

const fuzzLimit = 300

func checkDelivered(t *testing.T, m *sbi.Message) {
	if len(m.Body) > fuzzLimit || listSize(m.Header) > fuzzLimit || strings.ContainsAny(m.Path+m.Authority, " \r\n\x00") {
		t.Errorf("delivered %+v", m)
	}
	for _, f := range m.Header {
		if !httpguts.ValidHeaderFieldName(f.Name) || !httpguts.ValidHeaderFieldValue(f.Value) {
			t.Errorf("delivered the field %q", f)
		}
	}
}

func FuzzServerInput(f *testing.F) {
	addSeeds(f, requestFields()...)
	f.Fuzz(func(t *testing.T, input []byte, piece uint8) {
		fake := clock.NewFake()
		o := NewServer(ServerOptions{MaxBody: fuzzLimit, MaxHeaderBytes: fuzzLimit, MaxStreams: 3, Budget: NewBudget(2500), Clock: fake}).options
		socket := &recording{input: input, piece: int(piece) + 1}
		var held []*Stream
		c := newServerConn(socket, serveFunc(func(s *Stream) {
			if s.Refusal == NotRefused {
				checkDelivered(t, &s.Request)
			}
			if held = append(held, s); s.id%4 == 1 {
				for ; len(held) > 0; held = held[1:] {
					echo(held[0])
				}
			}
		}), &o)
		socket.between = func() {
			c.awaitWriter()
			fake.Advance(time.Second)
		}
		c.run()
		for _, s := range held {
			echo(s)
		}
		checkWhole(t, o.Budget)
		checkOutput(t, &socket.output)
		if c.streams.len != 0 || c.abandoned != 0 || c.held != 0 {
			t.Errorf("left over: %d streams, %d abandoned, %d bytes", c.streams.len, c.abandoned, c.held)
		}
	})
}

func FuzzClientInput(f *testing.F) {
	addSeeds(f, ":status", "200")
	f.Fuzz(func(t *testing.T, input []byte, piece uint8) {
		fake, begin := clock.NewFake(), make(chan struct{})
		socket := &recording{input: input, piece: int(piece) + 1}
		dial := only(socket)
		client := clientOver(t, func() (net.Conn, error) {
			<-begin
			return dial()
		}, ClientOptions{MaxBody: fuzzLimit, MaxHeaderBytes: fuzzLimit, Clock: fake})
		socket.between = func() {
			client.mu.Lock()
			c := client.conns[0]
			client.mu.Unlock()
			c.awaitWriter()
			fake.Advance(time.Second)
		}
		calls := []*result{send(t, client, post(pattern(50))), send(t, client, post(nil)), send(t, client, post(pattern(5)))}
		close(begin)
		for _, call := range calls {
			if await(t, call.done); call.outcome == Answered {
				checkDelivered(t, call.resp)
			}
		}
		client.Close()
		checkWhole(t, client.options.Budget)
		socket.output.Next(len(http2.ClientPreface))
		checkOutput(t, &socket.output)
	})
}
