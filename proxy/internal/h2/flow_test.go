package h2

import (
	"fmt"
	"testing"
	"testing/synctest"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// sized answers with as many bytes as x-size asks for.
func sized(s *Stream) {
	var size int
	_, _ = fmt.Sscan(s.Request.Header.Get("x-size"), &size)
	s.Respond(&sbi.Message{Status: 200, Body: make([]byte, size)}, serveFunc(nil).Urgent(&s.Request))
}

func TestResponseFollowsTheStreamWindow(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, sized, windowOf(10))
	p.request(1, true, "x-size", "100")
	p.expect("HEADERS 1 200", "DATA 1 10")
	p.settle(windowOf(5)) // the window is now -5
	p.must(p.WriteWindowUpdate(1, 8))
	p.expect("DATA 1 3")
	p.settle(windowOf(1000))
	p.expect("DATA 1 87 end")
}

func TestResponseFollowsTheConnectionWindow(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, sized, windowOf(1<<20))
	p.request(1, true, "x-size", "70000")
	p.expect("HEADERS 1 200", "DATA 1 16384", "DATA 1 16384", "DATA 1 16384", "DATA 1 16383")
	p.settle()
	p.must(p.WriteWindowUpdate(0, 10000))
	p.expect("DATA 1 4465 end")
}

func TestTinyWindowIsNotTakenForAFlood(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, sized, windowOf(1))
	p.request(1, true, "x-size", "5000")
	p.expect("HEADERS 1 200")
	for range 4999 {
		p.expect("DATA 1 1")
		p.must(p.WriteWindowUpdate(0, 1))
		p.must(p.WriteWindowUpdate(1, 1))
	}
	p.expect("DATA 1 1 end")
}

func TestClosedStreamWindowHoldsUpNoOtherStream(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, sized, windowOf(100))
	p.request(1, true, "x-size", "1000000")
	p.request(3, true, "x-size", "50")
	p.expect("HEADERS 1 200", "DATA 1 100", "HEADERS 3 200", "DATA 3 50 end")
}

// backedUp returns a peer that has left many responses of one size unread.
func backedUp(t *testing.T, size string) *peer {
	p := pipeTo(t, ServerOptions{}, sized, windowOf(maxWindow))
	p.must(p.WriteWindowUpdate(0, 1<<30))
	for id := uint32(1); id < 200; id += 2 {
		p.request(id, true, "x-size", size)
	}
	return p
}

// bytesBefore reads up to a frame, and counts the DATA that came before.
func (p *peer) bytesBefore(frame string) (total int) {
	p.must(p.WriteRawFrame(unknownFrame, 0, 0, nil)) // a pipe takes it once all before is handled
	for _, skipped := range p.skipTo(frame) {
		var id, n int
		_, _ = fmt.Sscanf(skipped, "DATA %d %d", &id, &n)
		total += n
	}
	return total
}

func TestUrgentResponseOvertakesWhatIsQueued(t *testing.T) {
	for _, size := range []string{"8000", "200000"} {
		p := backedUp(t, size)
		p.request(201, true, "x-size", "500", "x-urgent", "1")
		if n := p.bytesBefore("DATA 201 500 end"); n > 2*(ordinaryRoom+maxFrame) {
			t.Errorf("%d ordinary bytes came first, more than the two write buffers", n)
		}
		p.skipTo("HEADERS 199 200")
	}
}

func TestPingOvertakesEverything(t *testing.T) {
	p := backedUp(t, "200000")
	p.must(p.WritePing(false, [8]byte{}))
	if n := p.bytesBefore("PING ack"); n > ordinaryRoom+maxFrame {
		t.Errorf("%d bytes came first, more than the write in progress", n)
	}
}

func TestUrgentResponseGetsANewConnectionWindowFirst(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, sized, windowOf(1<<20))
	p.request(1, true, "x-size", "1000000")
	p.skipTo("DATA 1 16383")
	p.request(3, true, "x-size", "500", "x-urgent", "1")
	p.must(p.WriteWindowUpdate(0, urgentWindow+600))
	p.expect("HEADERS 3 200", "DATA 3 500 end", "DATA 1 100")
	// From now on ordinary bodies leave room for the next.
	p.request(5, true, "x-size", "500", "x-urgent", "1")
	p.expect("HEADERS 5 200", "DATA 5 500 end")
}

func TestUnreadResponsesOfOnePeerAreBounded(t *testing.T) {
	budget := NewBudget(8 << 20)
	p := pipeTo(t, ServerOptions{Budget: budget}, sized, windowOf(0))
	for id := uint32(1); id < 100; id += 2 {
		p.request(id, true, "x-size", "1000000")
	}
	p.skipTo("RST_STREAM 99 INTERNAL_ERROR")
	if used := budget.Used(); used > 4<<20 {
		t.Errorf("one peer holds %d bytes", used)
	}
}

func TestPeersHeaderTableSizeIsObeyed(t *testing.T) {
	p := pipeTo(t, ServerOptions{}, echo)
	id := uint32(1)
	for _, size := range []uint32{tableSize, 0, 50, 1 << 20} {
		p.settle(http2.Setting{ID: http2.SettingHeaderTableSize, Val: size})
		if size < tableSize {
			p.ReadMetaHeaders = hpack.NewDecoder(size, nil)
		}
		p.ReadMetaHeaders.SetAllowedMaxDynamicTableSize(size)
		for range 4 {
			p.request(id, true, "x-a", "1", "x-b", "2")
			p.expect(fmt.Sprintf("HEADERS %d 200 end", id))
			id += 2
		}
	}
}

func TestRequestFollowsTheWindowsAndSmallOnesPass(t *testing.T) {
	client, p := scripted(t, ClientOptions{}, windowOf(10))
	send(t, client, post(pattern(100)))
	send(t, client, post(pattern(5)))
	p.expect("HEADERS 3 /", "DATA 3 10", "HEADERS 5 /", "DATA 5 5 end")
	p.must(p.WriteWindowUpdate(3, 1000))
	p.expect("DATA 3 90 end")
}

// net/http returns its windows after each read of 4 KiB, and others after reads of any size.
func TestWindowUpdatesForWhatWasSentAreNoFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, step = 4 * maxFrame, 16
		p := pipeTo(t, ServerOptions{}, sized, windowOf(size))
		p.must(p.WriteWindowUpdate(0, size))
		p.request(1, true, "x-size", fmt.Sprint(size))
		p.skipTo("end")
		for range size / step {
			p.must(p.WriteWindowUpdate(1, step))
			p.must(p.WriteWindowUpdate(0, step))
		}
		p.settle()
	})
}
