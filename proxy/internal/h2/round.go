package h2

import (
	"runtime"
	"sync"
)

// roundSize bounds how long a connection waits for the writes of others, and
// lets many connections use many cores.
const roundSize = 32

// round is connections that one goroutine writes in turn, which costs less than
// a goroutine for each. Only direct sockets take part, because they can tell
// when a write has to wait. The rest of the round then gets a new goroutine, so
// a peer that does not read holds up nobody.
type round struct {
	conns     [roundSize]*conn
	len, next int
	start     func() // bound once, so that starting it allocates nothing
}

var (
	spareRounds sync.Pool
	// filling is the round that has not begun, if any.
	filling struct {
		sync.Mutex
		*round
	}
)

func joinRound(c *conn) {
	filling.Lock()
	defer filling.Unlock()
	r := filling.round
	if r == nil || r.len == roundSize {
		if r, _ = spareRounds.Get().(*round); r == nil {
			r = new(round)
			r.start = r.gather
		}
		filling.round = r
		go r.start()
	}
	r.conns[r.len] = c
	r.len++
}

func (r *round) gather() {
	runtime.Gosched() // as in writeBatches
	filling.Lock()
	if filling.round == r {
		filling.round = nil
	}
	filling.Unlock()
	r.write()
}

func (r *round) write() {
	for r.next < r.len {
		c := r.conns[r.next]
		r.conns[r.next] = nil
		r.next++
		if waited := c.writeInRound(r); waited {
			return
		}
	}
	r.len, r.next = 0, 0
	spareRounds.Put(r)
}

// writeInRound writes one batch. If that had to wait, r has gone on without us.
func (c *conn) writeInRound(r *round) (waited bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.direct.round = r
	var err error
	if c.hasOutput() {
		err = c.writeBatch()
	}
	waited, c.direct.round = c.direct.round == nil, nil
	if err == nil && c.hasOutput() {
		go c.writer()
	} else {
		c.stopWriting(err)
	}
	return waited
}
