package isc

import (
	"net/http"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"

	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
)

const (
	// product is our Server and User-Agent.
	product = "sbiproxy"
	// maxCompleted bounds the answered transactions that absorb retransmissions, which
	// sipgo would keep for 32 s each. A later retransmission is handled as a new request.
	maxCompleted = 2048
	// maxCallID keeps our own request that repeats a Call-ID small.
	maxCallID = 256
)

// Request is a request from a trusted peer. It has From, To, Call-ID and CSeq.
type Request struct {
	*sip.Request
	e        *Endpoint
	tx       *sip.ServerTx
	exchange *siptrace.Hop
}

func (e *Endpoint) serve(req *sip.Request, tx *sip.ServerTx) {
	e.closing.RLock()
	open := e.ctx.Err() == nil && !req.IsAck()
	if open {
		e.running.Add(1)
	}
	e.closing.RUnlock()
	if !open {
		tx.Terminate()
		return
	}
	defer e.running.Done()
	<-e.ready
	r := &Request{Request: req, e: e, tx: tx}
	switch {
	case !e.trustsSource(req.Source()):
		e.warnUntrusted(req.Source())
		r.Respond(sip.StatusForbidden)
	case req.From() == nil || req.To() == nil || req.CallID() == nil || len(*req.CallID()) > maxCallID || req.CSeq().MethodName != req.Method:
		r.Respond(sip.StatusBadRequest)
	case req.IsCancel():
		r.Respond(sip.StatusCallTransactionDoesNotExists)
	default:
		e.options.Handle(r)
	}
}

// About says whose request it is, for a trace. It comes before Respond.
func (r *Request) About(subscriber string) {
	r.exchange = r.e.traced(subscriber, r.Transport(), r.Source())
	r.e.trace(r.exchange, false, r.Request)
}

// Respond sends the final response. A handler calls it once.
func (r *Request) Respond(status int, fields ...sip.Header) {
	resp := newResponse(r.Request, status, fields...)
	r.e.count("in", r.Method, status)
	r.e.trace(r.exchange, true, resp)
	if err := r.tx.Respond(resp); err != nil || sip.IsReliable(r.Transport()) {
		r.tx.Terminate()
	} else {
		r.e.completed.add(r.tx)
	}
}

// Refuse responds with the reason in a Warning (RFC 3261 20.43). The reason is our own text.
func (r *Request) Refuse(status int, reason string, fields ...sip.Header) {
	r.Respond(status, append(fields, sip.NewHeader("Warning", `399 `+product+` "`+reason+`"`))...)
}

// reasons holds the phrases in which SIP differs from HTTP.
var reasons = map[int]string{481: "Call/Transaction Does Not Exist", 488: "Not Acceptable Here", 489: "Bad Event", 500: "Server Internal Error"}

// resetVersion keeps a peer's text out of the status line, in which sipgo repeats the
// request's version unchecked, in its own responses too.
func resetVersion(m sip.Message) {
	if req, ok := m.(*sip.Request); ok {
		req.SipVersion = "SIP/2.0"
	}
}

func newResponse(req *sip.Request, status int, fields ...sip.Header) *sip.Response {
	reason, ok := reasons[status]
	if !ok {
		reason = http.StatusText(status)
	}
	resp := sip.NewResponseFromRequest(req, status, reason, nil)
	resp.AppendHeader(sip.NewHeader("Server", product))
	for _, field := range fields {
		resp.AppendHeader(field)
	}
	return resp
}

// completedTransactions ends the oldest transaction to make room for another.
type completedTransactions struct {
	mu   sync.Mutex
	ring [maxCompleted]*sip.ServerTx
	next int
}

func (c *completedTransactions) add(tx *sip.ServerTx) {
	c.mu.Lock()
	oldest := c.ring[c.next]
	c.ring[c.next], c.next = tx, (c.next+1)%maxCompleted
	c.mu.Unlock()
	if oldest != nil {
		oldest.Terminate()
	}
}

// Fields is the header of a request or a response.
type Fields interface{ Headers() []sip.Header }

// Field returns the values of the fields with one of the names, joined by commas (RFC 3261 7.3.1).
func Field(m Fields, names ...string) (value string) {
	for _, field := range m.Headers() {
		for _, name := range names {
			if !strings.EqualFold(field.Name(), name) {
				continue
			}
			if value != "" {
				value += ","
			}
			value += field.Value()
		}
	}
	return value
}
