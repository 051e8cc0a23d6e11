package h2

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func buffersInUse() (n int) {
	for _, b := range buffers.Range {
		if b.(*buffer).refs.Load() != 0 {
			n++
		}
	}
	return n
}

func TestFreeListsAreBounded(t *testing.T) {
	kept := func(size, count int) (n int) {
		var list freeList
		var all []*buffer
		for range count {
			b := newBuffer(size)
			b.home, all = &list, append(all, b)
		}
		for _, b := range all {
			b.release()
		}
		for _, b := range all {
			if bufferOf(b.bytes) != nil {
				n++
			}
			buffers.Delete(&b.bytes[0])
		}
		if n != len(list.buffers) {
			t.Errorf("%d are known, and %d free", n, len(list.buffers))
		}
		return n
	}
	testenv.TryBounds(t, testenv.NoRig, []testenv.Bound[*testing.T]{
		{What: "buffers", Most: freeBuffers, Takes: func(_ *testing.T, n int) bool { return kept(10<<10, n) == n }},
		{What: "size", Most: largestFree, Takes: func(_ *testing.T, n int) bool { return kept(n, 1) == 1 }},
		{What: "MiB", Most: freeBytes >> 20 / percpu.Shards, Takes: func(_ *testing.T, n int) bool { return kept(1<<20, n) == n }},
	})
}

func TestBatchKeepsItsOrderWhereverAWriteStops(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b, in := batches.Get().(*batch), newBuffer(keptBody+1)
		defer in.release()
		copy(in.bytes, pattern(len(in.bytes)))
		var want []byte
		for i := range rapid.IntRange(1, 9).Draw(t, "frames") {
			payload := in.bytes[i:][:rapid.IntRange(1, 20).Draw(t, "length")]
			b.bytes, want = append(b.bytes, byte(i)), append(append(want, byte(i)), payload...)
			if rapid.Bool().Draw(t, "referred") {
				b.refer(payload, in)
			} else {
				b.bytes = append(b.bytes, payload...)
			}
		}
		if got := slices.Concat(b.inOrder()...); !bytes.Equal(got, want) || b.size() != len(want) {
			t.Fatalf("%x of size %d, want %x", got, b.size(), want)
		}
		written := rapid.IntRange(0, len(want)-1).Draw(t, "written")
		if rest := b.after(written); !bytes.Equal(rest.bytes, want[written:]) || in.refs.Load() != 1 {
			t.Fatalf("%x is left with %d references, want %x", rest.bytes, in.refs.Load(), want[written:])
		}
	})
}

// Otherwise a peer could pin large bodies, outside the Budget, by the last frame of each.
func TestPeerThatDoesNotReadKeepsNoBufferOfAClosedStream(t *testing.T) {
	const size, streams = 1 << 20, 24
	h := newHolder()
	p := dialPeer(t, startServer(t, plain, ServerOptions{WriteTimeout: 2 * patience}, h.serve).addr)
	p.settle(windowOf(1 << 30))
	p.must(p.WriteWindowUpdate(0, 1<<30))
	for id := uint32(1); id < 2*streams; id += 2 {
		body := newBuffer(size)
		h.open(t, p, id).Respond(&sbi.Message{Status: 200, Body: body.bytes}, false)
		body.release()
	}
	if buffersInUse() == 0 {
		t.Fatal("the responses that wait have been copied")
	}
	for id := uint32(1); id < 2*streams; id += 2 {
		p.must(p.WriteRSTStream(id, 0))
	}
	testenv.Eventually(t, "every buffer is free", func() bool { return buffersInUse() == 0 })
}

func TestRoomFollowsWhatHasArrived(t *testing.T) {
	for _, c := range []struct{ declared, arrived, room int }{
		{4 << 20, 1, 1}, {4 << 20, keptBody, keptBody}, {4 << 20, maxFrame, 8 * maxFrame}, {100_000, maxFrame, 100_000}, {noLength, maxFrame, maxFrame},
	} {
		if s := (stream{declared: int64(c.declared)}); s.growth(c.arrived, defaultMaxBody) != c.room {
			t.Errorf("%+v: %d", c, s.growth(c.arrived, defaultMaxBody))
		}
	}
}

// Otherwise a few large requests would each make their owner open another connection.
func TestLargeRequestDoesNotFillAConnectionThatKeepsUp(t *testing.T) {
	listener := plain.listen(t)
	defer listener.Close()
	client := startClient(t, plain, listener.Addr().String(), ClientOptions{})
	opening := send(t, client, post(nil))
	p := acceptPeer(t, listener, windowOf(1<<30))
	p.must(p.WriteWindowUpdate(0, 1<<30))
	p.answerOpening(opening)
	client.locked(func(c *ClientConn) {
		c.flowing = true
		stream, _ := c.Start(post(pattern(1<<20)), opening)
		if c.queued() < flowingRoom || !c.CanStart() {
			t.Errorf("with %d bytes queued, CanStart is %v", c.queued(), c.CanStart())
		}
		c.Cancel(stream, false)
	})
}
