package h2

import (
	"bytes"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// flood writes its nth frame. Stream 3 is open, and its body is expected.
type flood func(p *peer, n uint32) error

func endlessBlock(fragment []byte) flood {
	return func(p *peer, n uint32) error {
		if n == 0 {
			return p.WriteHeaders(http2.HeadersFrameParam{StreamID: 3})
		}
		return p.WriteContinuation(3, false, fragment)
	}
}

var floodsOfEitherSide = map[string]flood{
	"PING":               func(p *peer, _ uint32) error { return p.WritePing(false, [8]byte{}) },
	"PING ack":           func(p *peer, _ uint32) error { return p.WritePing(true, [8]byte{}) },
	"SETTINGS":           func(p *peer, n uint32) error { return p.WriteSettings(windowOf(n)) },
	"long SETTINGS":      func(p *peer, _ uint32) error { return p.WriteSettings(make([]http2.Setting, 2000)...) },
	"empty DATA":         func(p *peer, _ uint32) error { return p.WriteData(3, false, nil) },
	"padding":            func(p *peer, _ uint32) error { return p.WriteDataPadded(3, false, nil, make([]byte, 9)) },
	"DATA after the end": func(p *peer, _ uint32) error { return p.WriteData(1, false, []byte{1}) },
	"PRIORITY":           func(p *peer, n uint32) error { return p.WritePriority(n+1, http2.PriorityParam{}) },
	"WINDOW_UPDATE":      func(p *peer, _ uint32) error { return p.WriteWindowUpdate(0, 1) },
	"RST_STREAM":         func(p *peer, _ uint32) error { return p.WriteRSTStream(1, http2.ErrCodeCancel) },
	"GOAWAY":             func(p *peer, _ uint32) error { return p.WriteGoAway(maxStreamID, http2.ErrCodeNo, nil) },
	"unknown frames":     func(p *peer, _ uint32) error { return p.WriteRawFrame(unknownFrame, 0, 0, nil) },
	"empty CONTINUATION": endlessBlock(nil),
	"full CONTINUATION":  endlessBlock(bytes.Repeat([]byte{0x82}, maxFrame)),
}

func opening(end bool, fields ...string) flood {
	return func(p *peer, n uint32) error { return p.writeBlock(2*n+5, end, p.encode(requestFields(fields...)...)) }
}

var floodsOfConsumers = map[string]flood{
	"malformed requests":       opening(true, "X", "1"),
	"streams beyond the limit": opening(false),
	"rapid reset": func(p *peer, n uint32) error {
		_ = opening(false)(p, n)
		return p.WriteRSTStream(2*n+5, http2.ErrCodeCancel)
	},
	"resets that it provokes": func(p *peer, n uint32) error {
		_ = opening(false)(p, n)
		return p.WriteWindowUpdate(2*n+5, 0)
	},
	"headers that inflate": func(p *peer, n uint32) error {
		if n == 0 {
			return opening(true, "x-a", strings.Repeat("a", 4000))(p, n)
		}
		return p.writeBlock(2*n+5, true, bytes.Repeat([]byte{0x80 | 62}, 100))
	},
}

// refused floods until the connection is ended for it, as it must be well
// before the flood runs out.
func (f flood) refused(p *peer) {
	p.t.Helper()
	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for n := uint32(0); n < 2*maxCredit && f(p, n) == nil; n++ {
			select {
			case <-stop:
				return
			default:
			}
		}
	}()
	defer func() {
		close(stop)
		p.socket.Close()
		<-stopped
	}()
	// The GOAWAY may be lost to a reset, since the flood goes on.
	for frame := p.next(); frame != "closed"; frame = p.next() {
		if strings.HasPrefix(frame, "GOAWAY") && !strings.HasSuffix(frame, "ENHANCE_YOUR_CALM") {
			p.t.Errorf("got %s", frame)
		}
	}
}

func TestFloodingConsumerIsCutOffAndOthersAreServed(t *testing.T) {
	server := startServer(t, plain, ServerOptions{Clock: clock.NewFake()}, echo)
	bystander := startClient(t, plain, server.addr, ClientOptions{})
	for _, floods := range []map[string]flood{floodsOfEitherSide, floodsOfConsumers} {
		for name, f := range floods {
			t.Run(name, func(t *testing.T) {
				p := dialPeer(t, server.addr)
				p.request(1, true)
				p.request(3, false)
				call := send(t, bystander, post(pattern(500)))
				f.refused(p)
				call.answer(t)
			})
		}
	}
}

func TestRapidResetOfWholeRequestsIsCutOff(t *testing.T) {
	server := startServer(t, plain, ServerOptions{Clock: clock.NewFake()}, func(s *Stream) { s.OnCancel(releaser{s}, 0) })
	flood(func(p *peer, n uint32) error {
		_ = p.writeBlock(2*n+1, true, p.encode(requestFields()...))
		return p.WriteRSTStream(2*n+1, http2.ErrCodeCancel)
	}).refused(dialPeer(t, server.addr))
}

// releaser answers only when the request is cancelled.
type releaser struct{ s *Stream }

func (r releaser) Cancel(uint64) { r.s.Respond(nil, false) }

func TestConsumerThatTimesOutOrPingsOftenIsNoFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pipeTo(t, ServerOptions{}, func(s *Stream) { s.OnCancel(releaser{s}, 0) })
		for id := uint32(1); id < 4*baseCredit; id += 20 {
			for i := range uint32(10) {
				p.request(id+2*i, true)
			}
			for range 10 {
				p.must(p.WritePing(false, [8]byte{}))
				p.expect("PING ack")
			}
			pass(100 * time.Millisecond)
			for i := range uint32(10) {
				p.must(p.WriteRSTStream(id+2*i, http2.ErrCodeCancel))
			}
		}
		p.settle()
	})
}

func TestFloodingProducerIsCutOff(t *testing.T) {
	run := func(name string, status string, f flood) {
		t.Run(name, func(t *testing.T) {
			client, p := scripted(t, ClientOptions{Clock: clock.NewFake()})
			call := send(t, client, post(nil))
			p.expect("HEADERS 3 / end")
			p.headers(3, false, ":status", status)
			f.refused(p)
			_ = call.ends(t, Unknown)
		})
	}
	for name, f := range floodsOfEitherSide {
		run(name, "200", f)
	}
	run("interim responses", "103", func(p *peer, _ uint32) error { return p.writeBlock(3, false, p.encode(":status", "103")) })
}

func TestHeadersThatInflateCostNoMemory(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, echo)
	p.request(1, true, "x-a", strings.Repeat("a", 4000))
	p.expect("HEADERS 1 200 end")
	bomb := append(bytes.Clone(p.encode(requestFields()...)), bytes.Repeat([]byte{0x80 | 62}, 100_000)...) // 400 MB
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	p.must(p.writeBlock(3, true, bomb))
	p.expect("HEADERS 3 431 end")
	runtime.ReadMemStats(&after)
	if n := after.TotalAlloc - before.TotalAlloc; n > 2<<20 {
		t.Errorf("%d bytes allocated", n)
	}
}
