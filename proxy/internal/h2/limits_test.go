package h2

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
)

// The numbers here are written out, so that they hold the code to docs/limits.md.

const unknownFrame = 0xff

// overBothRoles gives a test a consumer of a server, and then a producer of a client.
func overBothRoles(t *testing.T, name string, test func(*testing.T, *peer)) {
	bubble(t, "consumer, "+name, func(t *testing.T) { test(t, pipeTo(t, ServerOptions{}, echo)) })
	bubble(t, "producer, "+name, func(t *testing.T) {
		_, p := scriptedPipe(t, ClientOptions{})
		test(t, p)
	})
}

func TestFrameSizeLimitIsExact(t *testing.T) {
	for size, want := range map[int]string{16383: "SETTINGS ack", 16384: "SETTINGS ack", 16385: "GOAWAY 0 FRAME_SIZE_ERROR"} {
		overBothRoles(t, fmt.Sprint(size), func(_ *testing.T, p *peer) {
			go func() { // a pipe takes no more once the frame is refused
				_ = p.WriteRawFrame(unknownFrame, 0, 0, make([]byte, size))
				_ = p.WriteSettings()
			}()
			p.expect(want)
		})
	}
}

func TestSettingsLimitIsExact(t *testing.T) {
	for entries, want := range map[int]string{63: "SETTINGS ack", 64: "SETTINGS ack", 65: "GOAWAY 0 ENHANCE_YOUR_CALM"} {
		overBothRoles(t, fmt.Sprint(entries), func(_ *testing.T, p *peer) {
			p.must(p.WriteSettings(slices.Repeat([]http2.Setting{windowOf(100)}, entries)...))
			p.expect(want)
		})
	}
}

func TestEncodedHeaderBlockLimitIsExact(t *testing.T) {
	padded := func(p *peer, size int, fields ...string) []byte {
		const acceptEncoding = 0x80 | 16
		block := p.encode(fields...)
		return slices.Concat(block, bytes.Repeat([]byte{acceptEncoding}, size-len(block)))
	}
	for headers, limit := range map[int]int{1000: 1000 + 65536, 100_000: 200_000} {
		for size, within := range map[int]bool{limit - 1: true, limit: true, limit + 1: false} {
			expect := func(p *peer, refusal string) {
				if !within {
					refusal = "GOAWAY 0 ENHANCE_YOUR_CALM"
				}
				p.expect(refusal)
			}
			bubble(t, fmt.Sprint("request of ", size), func(t *testing.T) {
				p := pipeTo(t, ServerOptions{MaxHeaderBytes: headers}, echo)
				p.must(p.writeBlock(1, true, padded(p, size, requestFields()...)))
				expect(p, "HEADERS 1 431 end")
			})
			bubble(t, fmt.Sprint("response of ", size), func(t *testing.T) {
				client, p := scriptedPipe(t, ClientOptions{MaxHeaderBytes: headers})
				send(t, client, post(nil))
				p.expect("HEADERS 3 / end")
				p.must(p.writeBlock(3, true, padded(p, size, ":status", "200")))
				expect(p, "RST_STREAM 3 CANCEL")
			})
		}
	}
}

// waste sends frames that do no work, the last of which asks for an answer.
func (p *peer) waste(frames int) {
	p.write(bytes.Repeat([]byte{0, 0, 0, unknownFrame, 0, 0, 0, 0, 0}, frames-1))
	p.must(p.WriteSettings())
}

func TestCreditForFramesThatDoNoWorkIsExact(t *testing.T) {
	const left = 2000 - 1 // after the first SETTINGS
	serve := func(p *peer, requests uint32) {
		for id := uint32(1); id < 2*requests; id += 2 {
			p.request(id, true)
		}
		p.skipTo(fmt.Sprintf("HEADERS %d 200", 2*requests-1))
	}
	for name, c := range map[string]struct {
		earn   func(*peer)
		credit int
	}{
		"at first":           {func(*peer) {}, left},
		"after ten messages": {func(p *peer) { serve(p, 10) }, left + 10*4},
		"at most":            {func(p *peer) { serve(p, 3600) }, 16000},
		"for a second": {func(p *peer) {
			p.waste(left)
			p.expect("SETTINGS ack")
			pass(time.Second)
		}, 200},
	} {
		bubble(t, name, func(t *testing.T) {
			p := pipeTo(t, ServerOptions{}, echo)
			c.earn(p)
			p.waste(c.credit - 1)
			p.expect("SETTINGS ack")
			p.settle()
			p.waste(1)
			if got := p.next(); !strings.HasSuffix(got, "ENHANCE_YOUR_CALM") {
				t.Errorf("got %s", got)
			}
		})
	}
}

func TestShareOfOneConnectionIsExact(t *testing.T) {
	const buffers, eighth, half = 800_000, 100_000, 400_000
	// upload leaves a request one byte short of its end.
	upload := func(p *peer, id uint32, size int64) {
		p.request(id, false, "content-length", fmt.Sprint(size))
		p.body(id, false, make([]byte, size-1))
		p.settle()
	}
	for _, c := range []struct {
		held, inUse int64
		want        string
	}{
		{eighth - 1, half + 1, "200"}, {eighth, half + 1, "200"}, {eighth + 1, half + 1, "503"},
		{eighth + 1, half - 1, "200"}, {eighth + 1, half, "200"},
	} {
		bubble(t, fmt.Sprint(c.held, " of ", c.inUse), func(t *testing.T) {
			budget, h := NewBudget(buffers), newHolder()
			p := pipeTo(t, ServerOptions{Budget: budget}, h.serve)

			// First it is measured what a request costs besides its body.
			p.request(1, true)
			s := await(t, h.streams)
			empty := budget.Used()
			echo(s)
			p.expect("HEADERS 1 200 end")
			upload(p, 3, 90_000)
			overhead := budget.Used() - 90_000
			p.must(p.WriteRSTStream(3, http2.ErrCodeCancel))

			upload(p, 5, c.held-overhead)
			others := c.inUse - c.held - empty
			budget.Take(others, false)
			defer budget.Give(others)
			p.request(7, true)
			echo(await(t, h.streams))
			p.expect("HEADERS 7 " + c.want + " end")
		})
	}
}

func TestResponseWaitsInTheBudgetOnceTheWriteBufferIsFull(t *testing.T) {
	for urgent, room := range map[string]int{"": 64 << 10, "1": 128 << 10} {
		// The frame that passes the mark still goes in.
		for size, waits := range map[int]bool{room - maxFrame: false, room: false, room + maxFrame: true} {
			bubble(t, fmt.Sprint(size, " of ", room), func(t *testing.T) {
				budget := NewBudget(1 << 30)
				p := pipeTo(t, ServerOptions{Budget: budget}, sized, windowOf(maxWindow))
				p.must(p.WriteWindowUpdate(0, 1<<30))
				p.request(1, true) // its answer, unread, blocks the writer
				synctest.Wait()
				p.request(3, true, "x-size", fmt.Sprint(size), "x-urgent", urgent)
				if synctest.Wait(); budget.Used() > 0 != waits {
					t.Errorf("%d bytes wait in the budget", budget.Used())
				}
				if n := p.bytesBefore(fmt.Sprintf("DATA 3 %d end", maxFrame)); n != size-maxFrame {
					t.Errorf("%d bytes came before the last frame", n)
				}
			})
		}
	}
}

func TestRequestWaitsOnceTheWriteBufferIsFull(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, p := scriptedPipe(t, ClientOptions{})
		p.must(p.WriteWindowUpdate(0, 1<<30))
		send(t, client, post(nil)) // unread, it blocks the writer
		synctest.Wait()
		var calls []*result
		for range 18 {
			calls = append(calls, send(t, client, post(pattern(16<<10))))
		}
		for i, call := range slices.Backward(calls) {
			if _, sent := call.Cancel(); sent != (i < 256/16) {
				t.Errorf("request %d: in the buffer is %t", i, sent)
			}
		}
	})
}

func TestCancellationLimitIsExactAndSparesOtherCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, accept := pipeClient(t, ClientOptions{})
		bystander := send(t, client, post(nil))
		p := accept()
		p.settle()
		p.expect("HEADERS 1 / end")
		id := uint32(1)
		cancel := func() {
			id += 2
			send(t, client, post(nil)).Cancel()
			p.expect(fmt.Sprintf("HEADERS %d / end", id))
		}
		passOn := func(n int) {
			for range n {
				cancel()
				p.expect(fmt.Sprintf("RST_STREAM %d CANCEL", id))
			}
		}
		passOn(500)
		pass(time.Second)
		passOn(20)
		cancel()

		next := send(t, client, post(nil))
		fresh := accept()
		fresh.settle()
		fresh.answerOpening(next)
		p.headers(id, true, ":status", "500") // to the call that got no RST_STREAM
		p.headers(1, true, ":status", "204")
		bystander.answer(t)
		p.expect("GOAWAY 0 NO_ERROR", "closed")
	})
}

func TestFiveHundredAndFirstCancellationIsNotPassedOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, p := scriptedPipe(t, ClientOptions{})
		for range 501 {
			send(t, client, post(nil)).Cancel()
		}
		if n := strings.Count(strings.Join(p.skipTo("GOAWAY 0 NO_ERROR"), " "), "RST_STREAM"); n != 500 {
			t.Errorf("%d resets", n)
		}
	})
}
