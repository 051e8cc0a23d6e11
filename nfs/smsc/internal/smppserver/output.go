package smppserver

import (
	"context"
	"net"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/internal/base/tap"
)

const (
	// maxOutput is how much may wait to be written before the reader pauses. The
	// windows bound what can be added after that.
	maxOutput    = 64 << 10
	writeTimeout = 30 * time.Second
	// lingerTime is how long after our last PDU the client has to close.
	lingerTime = time.Second
)

// output gathers a connection's PDUs, so that one write carries many.
type output struct {
	conn    net.Conn
	tickets *tickets
	// tap may be nil.
	tap tap.Tap
	// ready and room each hold one signal: for the writer, and for the reader.
	ready, room chan struct{}

	mu      sync.Mutex
	pending []byte
	// answers are the tickets of the responses in pending.
	answers []int64
	closed  bool
}

func newOutput(conn net.Conn, t *tickets, tap tap.Tap) *output {
	return &output{conn: conn, tickets: t, tap: tap, ready: make(chan struct{}, 1), room: make(chan struct{}, 1)}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// show gives a PDU of either direction to the tap.
func (o *output) show(sent bool, pdu []byte) {
	if o.tap != nil {
		o.tap.TapSMPP(o.conn.RemoteAddr(), o.conn.LocalAddr(), sent, pdu)
	}
}

func (o *output) request(p smpp.PDU) { o.send(p, 0) }

// send never blocks. After close it drops the PDU.
func (o *output) send(p smpp.PDU, ticket int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		o.tickets.close(ticket)
		return
	}
	start := len(o.pending)
	o.pending, _ = p.Append(o.pending) // every value was checked as it came in
	o.show(true, o.pending[start:])
	if ticket != 0 {
		o.answers = append(o.answers, ticket)
	}
	signal(o.ready)
}

// close ends the connection once what was sent has been written.
func (o *output) close() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closed = true
	signal(o.ready)
}

func (o *output) waitForRoom(ctx context.Context) error {
	for {
		o.mu.Lock()
		full := len(o.pending) > maxOutput
		o.mu.Unlock()
		if !full {
			return nil
		}
		select {
		case <-o.room:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// run writes until close has been called. end closes the connection.
func (o *output) run(ctx context.Context, end context.CancelFunc) {
	var batch []byte
	for closed := false; !closed; {
		select {
		case <-o.ready:
			runtime.Gosched() // the other requests of the same commit are about to answer
		case <-ctx.Done():
			o.close()
		}
		o.mu.Lock()
		answers := o.answers
		batch, o.pending, o.answers, closed = o.pending, batch[:0], nil, o.closed
		o.mu.Unlock()
		signal(o.room)
		if len(batch) > 0 && o.write(batch, answers) != nil {
			end()
		}
	}
	if half, ok := o.conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite()
	}
	linger := time.AfterFunc(lingerTime, end)
	context.AfterFunc(ctx, func() { linger.Stop() })
}

func (o *output) write(batch []byte, answers []int64) error {
	deadline := time.Now().Add(writeTimeout)
	if len(answers) > 0 {
		deadline = expiryOf(slices.Min(answers))
		defer o.tickets.closeSoon(answers)
	}
	_ = o.conn.SetWriteDeadline(deadline)
	_, err := o.conn.Write(batch)
	return err
}
