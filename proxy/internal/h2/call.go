package h2

import (
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Outcome is how far a request is known to have got.
type Outcome uint8

// Only NotSent and Refused promise that the peer did not process the request.
const (
	NotSent  Outcome = iota // not one byte of it left
	Refused                 // by REFUSED_STREAM, or by a GOAWAY with a lower last stream
	Unknown                 // the peer may have acted on it
	Answered                // the response is whole
)

// Receiver takes the end of a call.
type Receiver interface {
	// Receive is called exactly once, unless Cancel detaches the call, with no
	// lock of this package held. It must not block. With Answered it gets a
	// response, which it may change and which is valid until it returns;
	// otherwise an error.
	Receive(resp *sbi.Message, outcome Outcome, err error)
}

// Call is a handle on a request. It is safe to use after the call has ended.
type Call struct {
	call *call
	life uint64
}

// call is a request in progress. It is pooled, and the Client's lock guards it
// until it is settled.
type call struct {
	stream
	client   *Client
	life     uint64 // counts up when the call is settled, which voids its handle
	request  *sbi.Message
	receiver Receiver
	conn     *clientConn // nil while pending
	offset   int64       // of its HEADERS in the connection's output
	response sbi.Message
	outcome  Outcome
	err      error
}

// Cancel gives a call up, and never calls its Receiver. If detached, the
// Receiver will not be called at all; otherwise it has been or is about to be.
// Unless sent, the peer has certainly not seen the request.
func (h Call) Cancel() (detached, sent bool) {
	k := h.call
	if k == nil {
		return false, false
	}
	c := k.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if k.life != h.life {
		return false, true
	}
	if sent = k.conn != nil; sent {
		k.conn.withdraw(k.id)
	}
	c.settle(k)
	c.release(k)
	c.dispatch()
	return true, sent
}

// AnsweredAt returns when the response was read. It may be called only within
// a Receive that has one.
func (h Call) AnsweredAt() time.Time { return h.call.conn.arrived }

// settle takes k off its connection or out of the pending queue.
func (c *Client) settle(k *call) {
	k.life++
	k.request = nil
	if k.conn == nil {
		k.dequeue()
		return
	}
	k.conn.forget(&k.stream)
	k.conn.held -= k.charged
	k.conn.finishIfDrained()
}

// release returns a settled call to the pool. It needs no lock, because it
// leaves alone what a stale handle reads.
func (c *Client) release(k *call) {
	if k.charged > 0 {
		c.options.Budget.Give(k.charged)
	}
	k.recycle()
	k.receiver, k.conn, k.response, k.err = nil, nil, sbi.Message{}, nil
	c.calls.Put(k)
}

// fail ends a call without a response. A goroutine tells the Receiver, because
// the caller may be Send or Cancel.
func (c *Client) fail(k *call, outcome Outcome, err error) {
	c.settle(k)
	k.outcome, k.err = outcome, err
	c.failures = append(c.failures, k)
	if !c.reporting {
		c.reporting = true
		c.goroutines.Go(c.reportFailures)
	}
}

func (c *Client) reportFailures() {
	for {
		c.mu.Lock()
		failures := c.failures
		c.failures, c.reporting = nil, len(failures) > 0
		c.mu.Unlock()
		if len(failures) == 0 {
			return
		}
		for _, k := range failures {
			k.receiver.Receive(nil, k.outcome, k.err)
			c.release(k)
		}
	}
}
