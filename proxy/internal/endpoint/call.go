package endpoint

import (
	"container/list"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

const (
	// mostWaiting is beyond any window, which is the bound that operators set.
	mostWaiting = 1 << 16
	// A request that the peer has not processed is resent at once, and then after
	// firstBackoff, which doubles, until it has been refused mostRefusals times. A
	// peer that recycles its connections makes progress, so that does not count.
	mostRefusals = 8
	firstBackoff = 5 * time.Millisecond
)

// Result is how a call ended.
type Result struct {
	Outcome h2.Outcome
	// Response and At are set with h2.Answered, and Err otherwise. The Receiver
	// may change the response, which is valid until it returns.
	Response *sbi.Message
	At       time.Time
	Err      error
}

// Receiver takes the end of a call.
type Receiver interface {
	// Receive is called exactly once, unless Cancel detaches the call, with no
	// lock of this package held. It must not block.
	Receive(Result)
}

// Call is one request to an Endpoint, with its resends. The caller provides the
// memory, and may use it again once the Receiver is called or Cancel detaches it.
type Call struct {
	request  *sbi.Message
	receiver Receiver
	// first is the endpoint or shard that Send chose. pool changes only from a
	// shard's to its parent's, under both locks.
	first *Endpoint
	pool  *pool

	// Until it ends a call is on a connection, in a queue or in a backoff.
	conn    *conn
	stream  uint32
	place   *list.Element
	backoff *backoff

	refusals, resends int32
}

// backoff outlives a call that is cancelled, and is then empty.
type backoff struct {
	call  *Call
	place *list.Element
}

// Send starts a call. It never blocks and never calls r itself. An error means
// that nothing was sent and that r will not be called. Otherwise req must stay
// unchanged until the call has ended.
func (e *Endpoint) Send(k *Call, class Class, req *sbi.Message, r Receiver) error {
	if s := e.shard(); s != nil && s.startOnShard(k, class, req, r) {
		return nil
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.activate() {
		return h2.ErrClosed
	}
	p := e.pool(class)
	*k = Call{request: req, receiver: r, first: e, pool: p}
	var c *conn
	if !p.hasWaiting() {
		c = p.pick()
	}
	switch {
	case c != nil:
		if err := c.start(k); err != nil {
			return err
		}
	case p.waiting.Len() >= mostWaiting:
		return ErrBusy
	default:
		k.place = p.waiting.PushBack(k)
	}
	p.dialAsNeeded()
	return nil
}

// Cancel gives a call up. If detached, its Receiver will not be called; otherwise
// it has been or is about to be. Unless sent, the peer has certainly not
// processed the request. With keepStream the peer is not told.
func (k *Call) Cancel(keepStream bool) (detached, sent bool) {
	k.first.mu.Lock()
	defer k.first.mu.Unlock()
	p := k.pool
	if p.endpoint != k.first {
		p.endpoint.mu.Lock()
		defer p.endpoint.mu.Unlock()
	}
	switch {
	case k.conn != nil:
		return k.conn.Cancel(k.stream, keepStream), true
	case k.place != nil:
		p.dequeue(k)
	case k.backoff != nil:
		k.backoff.call = nil
	default:
		return false, true
	}
	return true, false
}

// Resends returns how often a call that has ended was sent again.
func (k *Call) Resends() int { return int(k.resends) }

// Answered is for the connection to call.
func (k *Call) Answered(resp *sbi.Message) {
	k.receiver.Receive(Result{Outcome: h2.Answered, Response: resp, At: k.conn.ReadAt()})
}

// Failed is for the connection to call. It resends only what the peer has certainly not processed.
func (k *Call) Failed(outcome h2.Outcome, err error) {
	if parent := k.pool.endpoint.parent; parent != nil {
		parent.mu.Lock()
		defer parent.mu.Unlock()
		parent.activate()
		k.pool = parent.pool(k.pool.class)
		defer k.pool.dispatch()
	}
	p := k.pool
	k.conn = nil
	if !errors.Is(err, h2.ErrRecycled) {
		k.refusals++
	}
	if outcome == h2.Unknown || k.refusals >= mostRefusals || p.endpoint.closed {
		k.fail(outcome, err)
		return
	}
	k.resends++
	if k.refusals <= 1 || errors.Is(err, h2.ErrRecycled) {
		k.place = p.resending.PushBack(k)
		return
	}
	b := &backoff{call: k}
	k.backoff, b.place = b, p.backoffs.PushBack(b)
	p.endpoint.transport.options.Clock.AfterFunc(firstBackoff<<(k.refusals-2), func() {
		p.endpoint.mu.Lock()
		defer p.endpoint.mu.Unlock()
		p.endBackoff(b)
		p.dispatch()
	})
}

func (p *pool) endBackoff(b *backoff) {
	p.backoffs.Remove(b.place)
	if k := b.call; k != nil {
		b.call, k.backoff, k.place = nil, nil, p.resending.PushBack(k)
	}
}

func (k *Call) fail(outcome h2.Outcome, err error) {
	k.pool.endpoint.report(func() { k.receiver.Receive(Result{Outcome: outcome, Err: err}) })
}
