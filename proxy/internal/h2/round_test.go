package h2

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// With one processor, what is queued without a pause is written in one round.
func inOneRound(t *testing.T) {
	processors := runtime.GOMAXPROCS(1)
	t.Cleanup(func() { runtime.GOMAXPROCS(processors) })
}

func (h *holder) open(t *testing.T, p *peer, id uint32) *Stream {
	p.request(id, true)
	return await(t, h.streams)
}

func TestPeerThatDoesNotReadHoldsUpNobodyInItsRound(t *testing.T) {
	inOneRound(t)
	h := newHolder()
	server := startServer(t, plain, ServerOptions{WriteTimeout: 2 * patience}, h.serve)
	stalled, healthy := dialPeer(t, server.addr), dialPeer(t, server.addr)
	stalled.must(stalled.WriteWindowUpdate(0, 1<<30))
	const last = 1001 // 8 MB, more than the sockets hold
	for id := uint32(1); id <= last; id += 2 {
		first, second := h.open(t, stalled, id), h.open(t, healthy, id)
		first.Respond(&sbi.Message{Status: 200, Body: make([]byte, maxFrame)}, false)
		second.Respond(&sbi.Message{Status: 204}, false)
		healthy.expect(fmt.Sprintf("HEADERS %d 204 end", id))
	}
	for id := 1; id <= last; id += 2 {
		stalled.expect(fmt.Sprintf("HEADERS %d 200", id), fmt.Sprintf("DATA %d %d end", id, maxFrame))
	}
}

func TestEveryConnectionIsWrittenHoweverManyAreReady(t *testing.T) {
	inOneRound(t)
	h := newHolder()
	server := startServer(t, plain, ServerOptions{}, h.serve)
	var peers []*peer
	for range 2*roundSize + 1 {
		peers = append(peers, dialPeer(t, server.addr))
	}
	for i, ready := range []int{roundSize - 1, roundSize, roundSize + 1, len(peers)} {
		id := uint32(2*i + 1)
		var streams []*Stream
		for _, p := range peers[:ready] {
			streams = append(streams, h.open(t, p, id))
		}
		for _, s := range streams {
			s.Respond(&sbi.Message{Status: 204}, false)
		}
		for _, p := range peers[:ready] {
			p.expect(fmt.Sprintf("HEADERS %d 204 end", id))
		}
	}
}

// The reader of a lone request writes its round itself, and so must never wait in a write.
func TestReaderThatWritesAtOnceIsNotHeldUpByAnotherPeer(t *testing.T) {
	inOneRound(t)
	h := newHolder()
	server := startServer(t, plain, ServerOptions{WriteTimeout: 2 * patience}, func(s *Stream) {
		if s.Request.Header.Get("x-hold") != "" {
			h.serve(s)
			return
		}
		(<-h.streams).Respond(&sbi.Message{Status: 200, Body: make([]byte, maxFrame)}, false)
		s.Respond(&sbi.Message{Status: 204}, false)
	})
	stalled, healthy := dialPeer(t, server.addr), dialPeer(t, server.addr)
	stalled.must(stalled.WriteWindowUpdate(0, 1<<30))
	const last = 1001
	for id := uint32(1); id <= last; id += 2 {
		stalled.request(id, true, "x-hold", "1")
		h.streams <- await(t, h.streams)
		shard := &roundShards[0]
		shard.mu.Lock()
		shard.atOnce = 1
		shard.mu.Unlock()
		healthy.request(id, true)
		healthy.expect(fmt.Sprintf("HEADERS %d 204 end", id))
	}
	for id := 1; id <= last; id += 2 {
		stalled.expect(fmt.Sprintf("HEADERS %d 200", id), fmt.Sprintf("DATA %d %d end", id, maxFrame))
	}
}

func TestUrgentResponseDoesNotWaitForItsRound(t *testing.T) {
	inOneRound(t)
	h := newHolder()
	p := dialPeer(t, startServer(t, plain, ServerOptions{}, h.serve).addr)
	first, second := h.open(t, p, 1), h.open(t, p, 3)
	shard := &roundShards[0]
	testenv.Eventually(t, "no writer is left", func() (idle bool) {
		first.conn.locked(func() { idle = !first.conn.writing })
		return idle
	})
	shard.mu.Lock()
	late := shard.open(true) // as if its goroutine did not get its turn
	shard.mu.Unlock()
	defer late.write()
	first.Respond(&sbi.Message{Status: 204}, false)
	second.Respond(&sbi.Message{Status: 200}, true)
	p.expect("HEADERS 1 204 end", "HEADERS 3 200 end")
}
