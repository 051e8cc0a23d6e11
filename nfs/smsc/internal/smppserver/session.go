package smppserver

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime/debug"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/smpp"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

const (
	// maxPDU has room for the longest message_payload. A PDU of up to maxSkipped
	// is read past; a greater length is more likely not SMPP at all.
	maxPDU     = 68 << 10
	maxSkipped = 1 << 20

	bindTimeout = 10 * time.Second
	// A bind that has been silent for idleTime is sent an enquire_link, and has
	// answerTimeout to say something. That also bounds the arrival of one PDU.
	idleTime      = time.Minute
	answerTimeout = 30 * time.Second
	// requestTimeout bounds the work on one request.
	requestTimeout = 20 * time.Second
	// unbindWait bounds the wait for the last deliver_sm_resp, and then for unbind_resp.
	unbindWait = 2 * time.Second
)

// session is one connection. One goroutine reads it and another writes it, so a
// client that stops reading holds up only those two.
type session struct {
	*Server
	conn    net.Conn
	address netip.Addr
	// ctx closes the connection when it ends. done is closed once all is tidied up.
	ctx    context.Context
	cancel context.CancelFunc
	done   chan struct{}
	bindBy time.Time
	out    *output
	sender *sender
	// unbinding answers the client's unbind, also if its input ends meanwhile.
	unbinding sync.WaitGroup

	// application and removed are written under Server.mu, and the other two by
	// the reader before it starts any request.
	application *apps.Application
	removed     bool
	version     uint8
	transmits   bool

	requestsMu sync.Mutex
	// open counts the requests that await their response. None starts once leaving is set.
	open    int
	leaving bool
	running sync.WaitGroup
	// last has, for a destination, a channel that its latest open request closes.
	last map[string]chan struct{}
}

func newSession(s *Server, conn net.Conn, address netip.Addr) *session {
	c := &session{Server: s, conn: conn, address: address, done: make(chan struct{}), bindBy: time.Now().Add(bindTimeout), last: map[string]chan struct{}{}}
	c.ctx, c.cancel = context.WithCancel(s.m.Context())
	context.AfterFunc(c.ctx, func() { conn.Close() })
	c.out = newOutput(conn, s.tickets, s.m.Tap)
	c.sender = newSender(c)
	return c
}

func (c *session) log() *zap.Logger {
	log := c.m.Logger.With(zap.Stringer("peer", c.conn.RemoteAddr()))
	if c.application != nil {
		log = log.With(zap.String("application", c.application.ID))
	}
	return log
}

func (c *session) run() {
	var writer sync.WaitGroup
	writer.Go(func() { c.out.run(c.ctx, c.cancel) })
	err := c.read()
	if c.remove(c); c.application != nil {
		c.log().Info("an SMPP bind has ended", zap.NamedError("reason", err))
	}
	c.sender.close()
	c.finishRequests()
	c.unbinding.Wait()
	c.out.close()
	writer.Wait()
	// Closing with input unread would reset the socket, and could destroy the last response.
	_, _ = io.Copy(io.Discard, c.conn)
	c.cancel()
	c.forget(c)
	close(c.done)
}

// errUnbound ends a session in good order.
var errUnbound = errors.New("unbound")

func (c *session) read() error {
	in := bufio.NewReader(c.conn)
	_ = c.conn.SetDeadline(c.bindBy) // for a TLS handshake too
	for {
		// A client that does not read its responses is not read from.
		if err := c.out.waitForRoom(c.ctx); err != nil {
			return err
		}
		b, err := c.readPDU(in)
		if err == nil {
			c.out.show(false, b)
			err = c.handle(b)
		}
		if err != nil {
			return err
		}
	}
}

// readPDU returns the header alone for a PDU that is too long, which Decode then refuses.
func (c *session) readPDU(in *bufio.Reader) ([]byte, error) {
	if c.application != nil && in.Buffered() < smpp.HeaderSize {
		_ = c.conn.SetReadDeadline(time.Now().Add(idleTime))
		if _, err := in.Peek(1); errors.Is(err, os.ErrDeadlineExceeded) {
			c.out.request(smpp.PDU{Command: smpp.EnquireLink, Sequence: c.sender.nextSequence()})
		} else if err != nil {
			return nil, err
		}
		c.allowAnswerTime(in, smpp.HeaderSize)
	}
	header, err := in.Peek(smpp.HeaderSize)
	if err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(header)
	if length < smpp.HeaderSize || length > maxSkipped {
		c.respond(smpp.PDU{Command: smpp.GenericNack, Status: smpp.StatusInvalidCommandLength, Sequence: binary.BigEndian.Uint32(header[12:])}, 0)
		return nil, errors.New("a command_length leaves no way to find the next PDU")
	}
	c.allowAnswerTime(in, int(length))
	b := make([]byte, smpp.HeaderSize, max(smpp.HeaderSize, min(length, maxPDU)))
	if length > maxPDU {
		copy(b, header)
		_, err = in.Discard(int(length))
		return b, err
	}
	_, err = io.ReadFull(in, b[:length])
	return b[:length], err
}

// allowAnswerTime sets the deadline for octets that have yet to arrive. Until the bind, bindBy stands.
func (c *session) allowAnswerTime(in *bufio.Reader, octets int) {
	if c.application != nil && in.Buffered() < octets {
		_ = c.conn.SetReadDeadline(time.Now().Add(answerTimeout))
	}
}

// handle acts on one PDU. An error ends the session.
func (c *session) handle(b []byte) error {
	p, err := smpp.Decode(b)
	fault, _ := errors.AsType[*smpp.Error](err)
	switch {
	case p.Command == smpp.UnbindResp && c.isLeaving():
		c.cancel()
		return errUnbound
	case p.Command.IsResponse() && (fault == nil || fault.Status != smpp.StatusInvalidCommandID):
		c.sender.answered(p) // only its header matters
	case fault != nil && fault.Status == smpp.StatusInvalidCommandLength:
		c.respond(smpp.PDU{Command: smpp.GenericNack, Status: fault.Status, Sequence: p.Sequence}, 0) // 4.3
	case fault != nil:
		c.respond(c.refuse(p, fault), 0)
	default:
		return c.dispatch(p)
	}
	return nil
}

func (c *session) dispatch(p smpp.PDU) error {
	switch body := p.Body.(type) {
	case *smpp.Bind:
		return c.bind(p, body)
	case *smpp.Data:
		c.start(p, body.Destination.Value)
	case *smpp.Cancel:
		c.start(p, body.Destination.Value)
	case *smpp.Query, *smpp.Replace:
		c.start(p, "")
	case *smpp.Message:
		if p.Command == smpp.SubmitSM {
			c.start(p, body.Destination.Value)
		} else {
			c.respond(p.Response(smpp.StatusInvalidCommandID), 0) // deliver_sm goes the other way
		}
	default:
		switch {
		case p.Command == smpp.EnquireLink:
			c.respond(p.Response(smpp.StatusOK), 0)
		case c.application == nil:
			c.respond(p.Response(smpp.StatusInvalidBindStatus), 0)
		default:
			c.answerUnbind(p)
		}
	}
	return nil
}

// respond queues a response, and closes its ticket, if it has one, once it is written.
func (c *session) respond(p smpp.PDU, ticket int64) {
	c.requests.WithLabelValues(p.Command.String(), p.Status.String()).Inc()
	c.out.send(p, ticket)
}

// start works on a request beside the others, so that they share commits. Those
// for one destination take turns, since a phone gets its messages in order.
func (c *session) start(p smpp.PDU, destination string) {
	c.requestsMu.Lock()
	defer c.requestsMu.Unlock()
	switch {
	case !c.transmits:
		c.respond(p.Response(smpp.StatusInvalidBindStatus), 0)
		return
	case c.leaving || c.open >= c.options.Window:
		c.respond(p.Response(smpp.StatusThrottled), 0)
		return
	}
	c.open++
	previous, finished := c.last[destination], make(chan struct{})
	if destination != "" {
		c.last[destination] = finished
	}
	c.running.Go(func() {
		if previous != nil {
			<-previous
		}
		resp, ticket := c.serve(p)
		// The place is free before the client can know it.
		c.requestsMu.Lock()
		if c.open--; c.last[destination] == finished {
			delete(c.last, destination)
		}
		c.requestsMu.Unlock()
		c.respond(resp, ticket)
		close(finished)
	})
}

func (c *session) serve(p smpp.PDU) (resp smpp.PDU, ticket int64) {
	ctx, cancel := context.WithTimeout(c.m.Context(), requestTimeout)
	defer cancel()
	defer func() {
		if fault := recover(); fault != nil {
			c.log().Error("an SMPP request panicked", zap.Any("panic", fault), zap.ByteString("stack", debug.Stack()))
			resp = p.Response(smpp.StatusSystemError)
		}
	}()
	var err error
	resp = p.Response(smpp.StatusOK)
	switch body := p.Body.(type) {
	case *smpp.Message:
		ticket = c.tickets.issue()
		resp.Body, err = c.submit(ctx, p, body, ticket)
	case *smpp.Data:
		ticket = c.tickets.issue()
		resp.Body, err = c.submit(ctx, p, &smpp.Message{ServiceType: body.ServiceType, Source: body.Source, Destination: body.Destination,
			ESMClass: body.ESMClass, RegisteredDelivery: body.RegisteredDelivery, DataCoding: body.DataCoding}, ticket)
	case *smpp.Query:
		resp.Body, err = c.query(ctx, body)
	case *smpp.Cancel:
		err = c.cancelMessages(ctx, body)
	case *smpp.Replace:
		err = c.replace(ctx, p, body)
	}
	if err != nil {
		resp = c.refuse(p, err)
	}
	return resp, ticket
}

func (c *session) isLeaving() bool {
	c.requestsMu.Lock()
	defer c.requestsMu.Unlock()
	return c.leaving
}

// finishRequests refuses new requests, and waits until the open ones have their responses.
func (c *session) finishRequests() {
	c.requestsMu.Lock()
	c.leaving = true
	c.requestsMu.Unlock()
	c.running.Wait()
}
