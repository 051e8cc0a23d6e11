package isc

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/zap"
)

// The errors of Do. After ErrNoResponse the request may have arrived.
var (
	ErrNotSent    = errors.New("the SIP request was not sent")
	ErrNoResponse = errors.New("the SIP request got no response")
)

// maxVariable is what a request's variable parts may take before the whole could
// exceed 1,300 bytes, and has to go by TCP (RFC 3261 18.1.1).
const maxVariable = 1000

// Outgoing is a request of ours. Its URIs are the operator's, or have come from Addresses.
type Outgoing struct {
	Method   sip.RequestMethod
	From, To string
	CallID   string
	// These are for a dialog. FromTag and CSeq have defaults, and Target that of To.
	FromTag, ToTag string
	CSeq           uint32
	Target         string
	// Route leads through CSCFs, and the request goes to the first. With none it goes to
	// Target. If there is neither, or that is forbidden or down, it goes to the next hop, with neither.
	Route []string
	// Contact adds our address.
	Contact bool
	Fields  []sip.Header
	Body    []byte

	// Subscriber says whose request it is, for a trace.
	Subscriber string
	// Settled, once it is closed, leaves the response one more T1 to come.
	Settled <-chan struct{}
}

// NewToken returns a text that cannot be guessed, for a Call-ID or a tag.
func NewToken() string { return rand.Text()[:20] }

// Do sends a request, and waits for its final response.
func (e *Endpoint) Do(ctx context.Context, o Outgoing) (*sip.Response, error) {
	first := o.Target
	if len(o.Route) > 0 {
		first = o.Route[0]
	}
	if first != "" {
		named, tcp, err := e.hopOf(ctx, first)
		if err == nil {
			var resp *sip.Response
			resp, err = e.send(ctx, named, tcp, &o)
			if !errors.Is(err, ErrNotSent) || ctx.Err() != nil || slices.Equal(named.addresses(), e.nextHop.addresses()) {
				return resp, err
			}
		}
		e.warn("a CSCF that a peer named is not used, and ims.nextHop is", zap.String("uri", first), zap.Error(err))
		o.Route, o.Target = nil, ""
	}
	return e.send(ctx, e.nextHop, e.options.TCP, &o)
}

func (e *Endpoint) send(ctx context.Context, h *hop, tcp bool, o *Outgoing) (*sip.Response, error) {
	if err := e.check(h, tcp); err != nil {
		e.warn("a CSCF is down", zap.String("address", h.address), zap.Error(err))
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	return e.exchange(ctx, h, tcp, o)
}

func (e *Endpoint) exchange(ctx context.Context, h *hop, tcp bool, o *Outgoing) (resp *sip.Response, err error) {
	to, err := h.destination()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	req, err := e.build(o, to, tcp)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	exchange := e.traced(o.Subscriber, req.Transport(), to.address)
	e.trace(exchange, true, req)
	if resp, err = e.transact(ctx, req, o.Settled); err == nil {
		h.suspectUntil.Store(0)
		e.count("out", o.Method, resp.StatusCode)
		e.trace(exchange, false, resp)
		return resp, nil
	}
	if !isClosed(o.Settled) {
		h.silences.Add(1)
		if o.Method != sip.OPTIONS {
			h.suspectUntil.Store(time.Now().Add(suspectFor).Unix())
		}
	}
	e.count("out", o.Method, 0)
	if exchange != nil {
		exchange.At, exchange.Failure = time.Now(), err.Error()
		e.options.Tracer.RecordSIP(*exchange)
	}
	return nil, err
}

func (e *Endpoint) transact(ctx context.Context, req *sip.Request, settled <-chan struct{}) (*sip.Response, error) {
	if err := cmp.Or(ctx.Err(), e.ctx.Err()); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	tx, err := e.transactions.NewClientTransaction(ctx, req)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	// The transaction ends at once: a repeated response is dropped with or without it.
	defer tx.Terminate()
	if err := tx.Init(); err != nil {
		tx.Connection().Close() // a stream is out of step after half a message; sipgo spares the UDP port
		return nil, fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	var grace <-chan time.Time
	for {
		select {
		case resp := <-tx.Responses():
			if !resp.IsProvisional() {
				return resp, nil
			}
			continue
		case <-settled:
			settled, grace = nil, time.After(sip.T1)
			continue
		case <-grace:
		case <-tx.Done():
		case <-ctx.Done():
		}
		return nil, ErrNoResponse
	}
}

func (e *Endpoint) build(o *Outgoing, to destination, tcp bool) (*sip.Request, error) {
	var target sip.Uri
	uri := cmp.Or(o.Target, o.To)
	if err := sip.ParseUri(uri, &target); err != nil {
		return nil, err
	}
	req := sip.NewRequest(o.Method, target)
	via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: "UDP", Host: to.host, Port: to.port,
		Params: sip.HeaderParams{{K: "branch", V: sip.GenerateBranch()}, {K: "rport"}}}
	req.AppendHeader(via)
	size := len(uri) + len(o.Body)
	add := func(field sip.Header) {
		size += len(field.Name()) + len(field.Value())
		req.AppendHeader(field)
	}
	for _, route := range o.Route {
		add(sip.NewHeader("Route", "<"+route+">"))
	}
	recipient := "<" + o.To + ">"
	if o.ToTag != "" {
		recipient += ";tag=" + o.ToTag
	}
	add(sip.NewHeader("Max-Forwards", "70"))
	add(sip.NewHeader("From", "<"+o.From+">;tag="+cmp.Or(o.FromTag, sip.GenerateTagN(10))))
	add(sip.NewHeader("To", recipient))
	add(new(sip.CallIDHeader(o.CallID)))
	req.AppendHeader(&sip.CSeqHeader{SeqNo: max(o.CSeq, 1), MethodName: o.Method})
	add(sip.NewHeader("User-Agent", product))
	if o.Contact {
		contact := "sip:" + net.JoinHostPort(to.host, strconv.Itoa(to.port))
		if tcp {
			contact += ";transport=tcp"
		}
		add(sip.NewHeader("Contact", "<"+contact+">"))
	}
	for _, field := range o.Fields {
		add(field)
	}
	req.AppendHeader(new(sip.ContentLengthHeader(len(o.Body))))
	req.SetBody(o.Body)
	if tcp || size > maxVariable {
		via.Transport = "TCP"
	} else {
		// This makes sipgo send from the port that we listen on.
		own := e.options.Packets.LocalAddr().(*net.UDPAddr)
		req.Laddr = sip.Addr{IP: own.IP, Port: own.Port}
	}
	req.SetTransport(via.Transport)
	req.SetDestination(to.address)
	return req, nil
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
