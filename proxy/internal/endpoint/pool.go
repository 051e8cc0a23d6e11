package endpoint

import (
	"cmp"
	"container/list"
	"math"
	"slices"
	"time"

	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

const (
	// TS 29.500 5.2.6 asks for at least two connections to a peer. A name with more
	// addresses gets one for each, up to mostSpread.
	leastConns, mostSpread, mostConns = 2, 8, 32
	// redialPause is how long a pool that has a connection makes do with it after a dial has failed.
	redialPause = time.Second
	// runLength is how many requests in a row may go to one connection.
	runLength = 1000
)

// pool is the connections of one class, and the calls that wait for them.
type pool struct {
	endpoint *Endpoint
	class    Class

	conns      []*conn // from their dial until their socket is closed, oldest first
	ready      []*conn
	connecting int
	failedAt   time.Time // of the last dial, if it failed

	next    int   // where pick starts
	current *conn // takes the next runLeft requests
	runLeft int

	// Calls that have been sent before go first.
	resending, waiting list.List
	backoffs           list.List
}

func (p *pool) hasWaiting() bool { return p.resending.Len()+p.waiting.Len() > 0 }

func (p *pool) first() *Call { return cmp.Or(p.resending.Front(), p.waiting.Front()).Value.(*Call) }

func (p *pool) dequeue(k *Call) {
	p.resending.Remove(k.place) // a list ignores another's element
	p.waiting.Remove(k.place)
	k.place = nil
}

// pick returns a connection that can start a request now, or nil. Requests go
// in runs to one connection, which makes for fewer and larger writes in both
// directions. Each run, and each request that is alone, goes to the least busy.
func (p *pool) pick() *conn {
	if c := p.current; p.runLeft > 0 && c.Awaited() > 0 && c.CanStart() && c.Load() < math.MaxInt {
		p.runLeft--
		return c
	}
	p.current, p.runLeft = nil, 0
	p.next++
	for i := range p.ready {
		c := p.ready[(p.next+i)%len(p.ready)]
		if c.CanStart() && (p.current == nil || c.Load() < p.current.Load()) {
			p.current, p.runLeft = c, runLength
		}
	}
	return p.current
}

// dispatch moves on whatever waits, after anything that may have made room.
func (p *pool) dispatch() {
	for p.hasWaiting() {
		c := p.pick()
		if c == nil {
			p.dialAsNeeded()
			return
		}
		k := p.first()
		p.dequeue(k)
		if err := c.start(k); err != nil {
			k.fail(h2.NotSent, err)
		}
	}
}

// dialAsNeeded keeps the least number of connections open, and adds one at a time while requests wait.
func (p *pool) dialAsNeeded() {
	e := p.endpoint
	have, want := len(p.ready)+p.connecting, max(leastConns, min(len(e.addrs), mostSpread))
	if e.parent != nil {
		want = max(1, min(len(e.addrs), mostSpread))
	}
	if p.connecting == 0 && p.hasWaiting() {
		want = min(max(want, have+1), mostConns)
	}
	if have >= want || e.closed {
		return
	}
	if !p.failedAt.IsZero() {
		if have > 0 && (p.connecting > 0 || p.failedLately()) {
			return
		}
		want = have + 1
	}
	for ; have < want; have++ {
		p.dial(dialPurpose{})
	}
}

func (p *pool) failedLately() bool {
	return !p.failedAt.IsZero() && p.endpoint.transport.options.Clock.Now().Sub(p.failedAt) < redialPause
}

func (p *pool) failWaiting(err error) {
	for p.backoffs.Len() > 0 {
		p.endBackoff(p.backoffs.Front().Value.(*backoff))
	}
	for p.hasWaiting() {
		k := p.first()
		p.dequeue(k)
		k.fail(h2.NotSent, err)
	}
}

func without(conns []*conn, gone *conn) []*conn {
	return slices.DeleteFunc(conns, func(c *conn) bool { return c == gone })
}
