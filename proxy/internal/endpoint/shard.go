package endpoint

import (
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
)

// shardRate is the requests a second for which an endpoint uses one more shard.
const shardRate = 10_000

// sharding spreads a busy endpoint over the processors. Each shard is an Endpoint
// with a lock, connections and readers of its own. It takes a request only if it
// can start it at once. All that waits, is resent or fails is the parent's, so a
// shard's failure to connect never makes the peer unreachable.
//
// A shard's lock is taken before its parent's.
type sharding struct {
	parent *Endpoint // of a shard, and else nil
	// shards holds those in use. The first is nil, and stands for the parent.
	shards atomic.Pointer[[]*Endpoint]
	_      percpu.Pad

	// started counts the requests since the parent's last tick.
	started atomic.Int64
}

// shard returns the caller's processor's, or nil where that is e itself.
func (e *Endpoint) shard() *Endpoint {
	if shards := e.shards.Load(); shards != nil {
		return (*shards)[e.transport.options.Processor()%len(*shards)]
	}
	return nil
}

func (e *Endpoint) eachShard(yield func(*Endpoint) bool) {
	if shards := e.shards.Load(); shards != nil {
		for _, s := range (*shards)[1:] {
			if !yield(s) {
				return
			}
		}
	}
}

// startOnShard reports whether the request has begun.
func (e *Endpoint) startOnShard(k *Call, class Class, req *sbi.Message, r Receiver) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.retired || !e.activate() {
		return false
	}
	p := e.pool(class)
	*k = Call{request: req, receiver: r, first: e, pool: p}
	c := p.pick()
	if !p.failedLately() {
		p.dialAsNeeded()
	}
	return c != nil && c.start(k) == nil
}

// reshard suits the number of shards to the rate since the last tick. It adds
// them at once, and drops one only at half of the rate that it was added at.
func (e *Endpoint) reshard() {
	started, shards := e.started.Swap(0), []*Endpoint{nil}
	for s := range e.eachShard {
		started, shards = started+s.started.Swap(0), append(shards, s)
	}
	rate, have := int(started*int64(time.Second/tickPeriod)), len(shards)
	want := min(max(1+rate/shardRate, min(have, 1+2*rate/shardRate)), percpu.Shards)
	if e.retired {
		want = 1
	}
	for len(shards) < want {
		s := e.transport.Endpoint(e.root, e.guarded)
		s.parent, s.share, s.refusesChecks = e, e.share, e.refusesChecks
		shards = append(shards, s)
	}
	for _, s := range shards[want:] {
		e.report(s.Retire) // which needs the shard's lock
	}
	switch {
	case want == 1:
		e.shards.Store(nil)
	case want != have:
		e.shards.Store(new(shards[:want]))
	}
}
