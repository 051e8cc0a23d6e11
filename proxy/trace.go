package proxy

import (
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// Tracer is told each hop of the requests that it wants. Its methods run on the
// relay's goroutines and must not block or call the proxy.
type Tracer interface {
	Wants(req *sbi.Message, route sbi.Route) bool
	Record(Event)
}

// EventKind names a hop.
type EventKind uint8

// The hops of a request. Sent, and then Returned or Failed, repeat for each attempt.
const (
	Arrived EventKind = iota
	Sent
	Returned
	Failed
	Answered
)

// Event is one hop of one request.
type Event struct {
	Kind EventKind
	At   time.Time
	// Request is the same number in all the events of a request.
	Request  uint64
	Route    sbi.Route
	Priority sbi.Priority
	// Consumer is an address or a certificate's name, and Agent its User-Agent.
	Consumer, Agent string
	// Message is the request or the response, valid only during Record. It is nil in Failed.
	Message *sbi.Message
	// Peer is the producer or next hop, in Sent, Returned and Failed.
	Peer *routing.Spec
	// Reason says why that peer was chosen, or in Failed what went wrong.
	Reason string
	// Queued is the time that the request has waited for windows so far.
	Queued time.Duration
	// Own is set in Answered where the proxy made the response.
	Own bool
}

// SetTracer starts tracing, or with nil ends it.
func (p *Proxy) SetTracer(t Tracer) {
	if t == nil {
		p.tracer.Store(nil)
	} else {
		p.tracer.Store(&t)
	}
}

// trace is the Tracer that wants a request, if any, and the request's number.
type trace struct {
	tracer Tracer
	number uint64
}

func startTrace(x *exchange) {
	if t := x.proxy.tracer.Load(); t != nil && (*t).Wants(x.req, x.route) {
		x.trace = trace{*t, x.proxy.traces.Add(1)}
		emit(x, Event{Kind: Arrived, Message: x.req})
	}
}

func traceAttempt(x *exchange) {
	if x.trace.tracer != nil {
		emit(x, Event{Kind: Sent, Message: &x.out, Peer: &x.choice.Peer().Spec, Reason: string(x.choice.Reason)})
	}
}

func traceResult(x *exchange) {
	switch r := &x.result; {
	case x.trace.tracer == nil:
	case r.err != nil:
		emit(x, Event{Kind: Failed, Peer: &x.choice.Peer().Spec, Reason: r.err.Error()})
	default:
		emit(x, Event{Kind: Returned, Peer: &x.choice.Peer().Spec, Message: r.resp})
	}
}

func traceAnswer(x *exchange, resp *sbi.Message) {
	if x.trace.tracer != nil {
		emit(x, Event{Kind: Answered, Message: resp, Own: x.own})
	}
}

func emit(x *exchange, e Event) {
	e.At, e.Request, e.Route, e.Priority = x.now, x.trace.number, x.route, x.priority
	e.Consumer, e.Agent, e.Queued = x.consumer.name, x.agent, x.queued
	x.trace.tracer.Record(e)
}
