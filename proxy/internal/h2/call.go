package h2

import (
	"errors"
	"sync"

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

// Errors that say more than the Outcome does.
var (
	// ErrClosed means that our side has closed the connection.
	ErrClosed = errors.New("closed")
	// ErrRecycled comes with Refused, from a peer that ends the connection after taking other requests on it.
	ErrRecycled = errors.New("the peer is replacing the connection")
	// ErrExcessiveLoad retires a connection whose peer has sent GOAWAY with ENHANCE_YOUR_CALM.
	ErrExcessiveLoad = errors.New("the peer finds our frames excessive")
	// ErrRequestTooLarge is no fault of the peer's. Nothing was sent.
	ErrRequestTooLarge = errors.New("the request's headers are larger than the peer accepts")
	// ErrResponseTooLarge comes with Unknown.
	ErrResponseTooLarge = errors.New("the response is too large")
	// ErrOverBudget comes with Unknown.
	ErrOverBudget = errors.New("no buffer space is left for the response")
)

// Receiver takes the end of a request. Exactly one of its methods is called,
// unless Cancel comes first. Neither may block.
type Receiver interface {
	// Answered is called without the lock. It may change the response, which is
	// valid until it returns.
	Answered(resp *sbi.Message)
	// Failed is called with the lock held, and must not call the connection.
	Failed(outcome Outcome, err error)
}

// call is a request on a ClientConn. It is pooled, and belongs to the
// connection from Start until its Receiver has returned.
type call struct {
	stream
	receiver Receiver // nil once the request is cancelled and its stream kept
	isHead   bool
	offset   int64 // of its HEADERS in the connection's output
	response sbi.Message
}

var callPool = sync.Pool{New: func() any {
	k := new(call)
	k.call = k
	return k
}}

// settle takes k off the connection.
func (c *ClientConn) settle(k *call) {
	if k.receiver == nil {
		c.kept--
	}
	c.forget(&k.stream)
	c.hold(-k.charged)
	c.finishIfDrained()
}

// release returns a settled call to the pool. It needs no lock.
func (c *ClientConn) release(k *call) {
	if k.charged > 0 {
		c.options.Budget.Give(k.charged)
	}
	k.recycle()
	k.receiver, k.response = nil, sbi.Message{}
	callPool.Put(k)
}

// failCall ends a call without a response.
func (c *ClientConn) failCall(k *call, outcome Outcome, err error) {
	c.settle(k)
	if k.receiver != nil {
		k.receiver.Failed(outcome, err)
	}
	c.release(k)
}

// refused is the outcome of a call that the peer says it did not process. A
// peer that had begun to answer is not believed.
func (k *call) refused() Outcome {
	if k.response.Status != 0 {
		return Unknown
	}
	return Refused
}
