package h2

import (
	"runtime"
	"sync"

	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
)

const (
	// roundSize bounds how long a connection waits for the writes of others.
	roundSize = 32
	// mostAtOnce is how many rounds may be written at once before one waits again.
	mostAtOnce = 64
)

// round is connections that one goroutine writes in turn, which costs less than
// a goroutine for each. Only direct sockets take part, because they can be written
// without waiting. One that has to wait gets a writer of its own.
//
// A round first lets the readers that are ready add to it, which saves system calls
// exactly when the process is busy. Where that has gained nothing of late, the
// reader that fills a round writes it at once, and no goroutine is started or woken.
type round struct {
	shard   *roundShard
	conns   [roundSize]*conn
	len     int
	gathers bool   // it has a goroutine, which waits for other readers
	reads   int    // those that began while it was being filled
	start   func() // bound once, so that starting it allocates nothing
}

// roundShard holds the rounds of one processor.
type roundShard struct {
	mu      sync.Mutex
	filling *round
	// lonely counts the rounds in a row that have waited for nobody, and atOnce
	// those that will now not wait.
	lonely, atOnce int
	_              percpu.Pad
}

var (
	roundShards [percpu.MaxShards]roundShard
	spareRounds sync.Pool
)

func (s *roundShard) open(gathers bool) *round {
	r, _ := spareRounds.Get().(*round)
	if r == nil {
		r = new(round)
		r.start = r.gather
	}
	r.shard, r.gathers, s.filling = s, gathers, r
	return r
}

// beginRead returns the round that the reader must write once it has handled its input, or nil.
func beginRead() *round {
	s := &roundShards[percpu.Shard()]
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.filling != nil:
		s.filling.reads++
	case s.atOnce > 0:
		s.atOnce--
		return s.open(false)
	}
	return nil
}

func joinRound(c *conn) {
	s := &roundShards[percpu.Shard()]
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.filling
	if r == nil || r.len == roundSize {
		r = s.open(true)
		go r.start()
	}
	r.conns[r.len], c.round = c, r
	r.len++
}

func (r *round) gather() {
	runtime.Gosched()
	s := r.shard
	s.mu.Lock()
	if s.lonely = min(s.lonely+1, mostAtOnce); r.reads > 0 {
		s.lonely = 0
	}
	s.atOnce = s.lonely
	s.mu.Unlock()
	r.write()
}

// write may be called on nil.
func (r *round) write() {
	if r == nil {
		return
	}
	r.shard.mu.Lock()
	if r.shard.filling == r {
		r.shard.filling = nil
	}
	r.shard.mu.Unlock()
	for i, c := range r.conns[:r.len] {
		c.writeInRound(r)
		r.conns[i] = nil
	}
	r.len, r.reads = 0, 0
	spareRounds.Put(r)
}

// writeInRound writes one batch if it can, and leaves the rest to a writer.
func (c *conn) writeInRound(r *round) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.round != r { // expedite has given it another writer
		return
	}
	c.round = nil
	var err error
	if c.hasOutput() && c.mayWriteNow() {
		err = c.writeNow()
	}
	if err == nil && c.hasOutput() {
		go c.writer()
	} else {
		c.stopWriting(err)
	}
}
