package h2

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

const (
	timeout = 10 * time.Second
	// lateness is the most by which a time limit takes effect after its time.
	lateness = 2 * time.Second
)

// stall is a peer that has begun to keep the other side waiting. Either resume
// carries on and is served, or ended reads how the wait is ended for it.
type stall struct{ resume, ended func() }

// tryTimeLimit resumes just under and at a limit, and then never. The case calls
// align when its connection exists, so that the wait starts just after a tick of
// the connection's timer, and just before one.
func tryTimeLimit(t *testing.T, limit time.Duration, begin func(t *testing.T, align func()) stall) {
	for _, phase := range []time.Duration{0, time.Second - time.Millisecond} {
		align := func() { pass(phase) }
		for _, wait := range []time.Duration{limit - time.Millisecond, limit} {
			bubble(t, fmt.Sprint(wait, " from ", phase), func(t *testing.T) {
				s := begin(t, align)
				pass(wait)
				s.resume()
			})
		}
		bubble(t, fmt.Sprint("for ever from ", phase), func(t *testing.T) {
			s, start := begin(t, align), time.Now()
			s.ended()
			if took := time.Since(start); took <= limit || took > limit+lateness {
				t.Errorf("ended after %v", took)
			}
		})
	}
}

// fromTheStart aligns nothing, for a wait that begins with its connection.
func fromTheStart(begin func(*testing.T) stall) func(*testing.T, func()) stall {
	return func(t *testing.T, _ func()) stall { return begin(t) }
}

func (p *peer) expecting(frames ...string) func() { return func() { p.expect(frames...) } }

func (p *peer) write(octets []byte) {
	p.t.Helper()
	_, err := p.socket.Write(octets)
	p.must(err)
}

func TestConsumerHasTheReadTimeout(t *testing.T) {
	o := ServerOptions{ReadTimeout: timeout}
	const calm = "GOAWAY 0 ENHANCE_YOUR_CALM"
	t.Run("for its SETTINGS", func(t *testing.T) {
		tryTimeLimit(t, timeout, fromTheStart(func(t *testing.T) stall {
			p := servePipe(t, o, echo)
			return stall{func() { p.settle() }, p.expecting(calm, "closed")}
		}))
	})
	t.Run("for a frame", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			p := pipeTo(t, o, echo)
			align()
			p.write([]byte{0, 0, 8, byte(http2.FramePing), 0, 0, 0, 0, 0, 1})
			return stall{func() {
				p.write(make([]byte, 7))
				p.expect("PING ack")
			}, p.expecting(calm, "closed")}
		})
	})
	t.Run("for a header block", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			p := pipeTo(t, o, echo)
			align()
			p.must(p.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, EndStream: true}))
			return stall{func() {
				p.must(p.WriteContinuation(1, true, p.encode(requestFields()...)))
				p.expect("HEADERS 1 200 end")
			}, p.expecting(calm, "closed")}
		})
	})
	t.Run("for a request", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			p := pipeTo(t, o, echo)
			align()
			p.request(1, false)
			return stall{func() {
				p.body(1, true, nil)
				p.expect("HEADERS 1 200 end")
			}, p.expecting("HEADERS 1 408 end", "RST_STREAM 1 NO_ERROR")}
		})
	})
}

func TestTricklingBodyIsRefusedAtTheReadTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pipeTo(t, ServerOptions{ReadTimeout: timeout}, echo)
		p.request(1, false)
		for range 11 {
			p.body(1, false, pattern(maxFrame))
			p.settle()
			pass(time.Second)
		}
		p.must(p.WriteSettings())
		p.expect("HEADERS 1 408 end", "RST_STREAM 1 NO_ERROR")
	})
}

func TestConsumerHasTheWriteTimeout(t *testing.T) {
	o := ServerOptions{WriteTimeout: timeout}
	t.Run("to read", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			p := pipeTo(t, o, echo)
			align()
			p.request(1, true)
			return stall{p.expecting("HEADERS 1 200 end"), func() {
				pass(timeout + lateness)
				p.expect("closed")
			}}
		})
	})
	t.Run("to open its window", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			p := pipeTo(t, o, sized, windowOf(0))
			align()
			p.request(1, true, "x-size", "5")
			p.expect("HEADERS 1 200")
			return stall{func() {
				p.must(p.WriteWindowUpdate(1, 5))
				p.expect("DATA 1 5 end")
			}, p.expecting("RST_STREAM 1 CANCEL")}
		})
	})
}

func TestOnlyAWholeFrameOfProgressBuysTime(t *testing.T) {
	for progress, want := range map[uint32]time.Duration{maxFrame - 1: timeout, maxFrame: 2 * timeout, maxFrame + 1: 2 * timeout} {
		bubble(t, fmt.Sprint(progress), func(t *testing.T) {
			budget := NewBudget(1 << 30)
			p, start := pipeTo(t, ServerOptions{Budget: budget, WriteTimeout: timeout}, sized, windowOf(0)), time.Now()
			p.request(1, true, "x-size", "1000000")
			p.expect("HEADERS 1 200")
			pass(timeout)
			p.must(p.WriteWindowUpdate(1, progress))
			p.skipTo("RST_STREAM 1 CANCEL")
			if took := time.Since(start); took <= want || took > want+lateness {
				t.Errorf("reset after %v, want %v", took, want)
			}
			checkWhole(t, budget)
		})
	}
}

func TestIdleConnectionIsClosedEvenIfItIgnoresPing(t *testing.T) {
	tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
		p := pipeTo(t, ServerOptions{IdleTimeout: timeout}, echo)
		pass(timeout - time.Second)
		align()
		p.request(1, true)
		p.expect("HEADERS 1 200 end")
		return stall{func() { p.settle() }, p.expecting(firstGoAway, `PING "goaway"`)}
	})
	bubble(t, "the PING is ignored", func(t *testing.T) {
		p := pipeTo(t, ServerOptions{IdleTimeout: timeout}, echo)
		p.expect(firstGoAway, `PING "goaway"`, "GOAWAY 0 NO_ERROR", "closed")
	})
}

func TestPeerThatDoesNotReadTheLastFramesIsCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pipeTo(t, ServerOptions{IdleTimeout: timeout, WriteTimeout: time.Minute}, echo)
		pass(15 * time.Second) // both GOAWAYs are queued
		p.must(p.WritePing(false, [8]byte{}))
		pass(time.Minute)
		p.expect("closed")
	})
}

func TestProducerHasFiveSecondsForItsSettings(t *testing.T) {
	tryTimeLimit(t, 5*time.Second, fromTheStart(func(t *testing.T) stall {
		client, accept := pipeClient(t, ClientOptions{})
		call := send(t, client, post(nil))
		p := accept()
		return stall{func() {
			p.settle()
			p.answerOpening(call)
		}, func() {
			p.expect("closed")
			if err := call.ends(t, NotSent); !errors.Is(err, ErrNoSettings) {
				t.Error(err)
			}
		}}
	}))
}

func TestProducerHasTheWriteTimeout(t *testing.T) {
	o := ClientOptions{WriteTimeout: timeout}
	t.Run("to read", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			client, p := scriptedPipe(t, o)
			align()
			call := send(t, client, post(nil))
			return stall{p.expecting("HEADERS 3 / end"), func() {
				if err := call.ends(t, NotSent); !errors.Is(err, errWriteStalled) {
					t.Error(err)
				}
			}}
		})
	})
	t.Run("to open its window", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			client, p := scriptedPipe(t, o, windowOf(0))
			align()
			call := send(t, client, post(pattern(5)))
			p.expect("HEADERS 3 /")
			return stall{func() {
				p.must(p.WriteWindowUpdate(3, 5))
				p.expect("DATA 3 5 end")
			}, func() {
				p.expect("RST_STREAM 3 CANCEL")
				_ = call.ends(t, Unknown)
			}}
		})
	})
	t.Run("for a header block", func(t *testing.T) {
		tryTimeLimit(t, timeout, func(t *testing.T, align func()) stall {
			client, p := scriptedPipe(t, o)
			align()
			call := send(t, client, post(nil))
			p.expect("HEADERS 3 / end")
			p.must(p.WriteHeaders(http2.HeadersFrameParam{StreamID: 3, EndStream: true}))
			return stall{func() {
				p.must(p.WriteContinuation(3, true, p.encode(":status", "204")))
				call.answer(t)
			}, func() {
				p.expect("GOAWAY 0 ENHANCE_YOUR_CALM", "closed")
				_ = call.ends(t, Unknown)
			}}
		})
	})
}

// A socket's buffers take some of a write, which a pipe cannot show.
func TestWriteThatBlocksInTheKernelEndsTheConnection(t *testing.T) {
	fake := clock.NewFake()
	server := startServer(t, plain, ServerOptions{Clock: fake, IdleTimeout: 1e6 * time.Hour}, sized)
	p := connect(t, server.addr)
	p.must(p.socket.(*net.TCPConn).SetReadBuffer(4096))
	p.settle(windowOf(maxWindow))
	p.must(p.WriteWindowUpdate(0, 1<<30))
	p.request(1, true, "x-size", "8000000")
	p.expect("HEADERS 1 200")
	bystander := startClient(t, plain, server.addr, ClientOptions{})
	send(t, bystander, post(nil)).answer(t)
	bystander.Close()
	testenv.Eventually(t, "the connection is closed", func() bool {
		fake.Advance(time.Second)
		return fake.Pending() == 0
	})
}
