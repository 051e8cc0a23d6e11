// Package trace follows one subscriber's messages through the proxy, for a
// limited time, and lays them out as a ladder diagram.
package trace

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// The bounds of a trace.
const (
	MaxDuration    = time.Hour
	MaxSubscribers = 16
	// MinIDLength keeps a slip, such as "v2", from tracing everybody.
	MinIDLength = 5
	maxIDLength = 256
	maxEvents   = 1000
)

// IsID reports whether an ID has a length that can be traced.
func IsID(id string) bool { return len(id) >= MinIDLength && len(id) <= maxIDLength }

// Request says what to trace.
type Request struct {
	// Subscribers are the IDs of one subscriber: SUPI, GPSI, or those of its contexts.
	Subscribers []string
	Duration    time.Duration
	// ShowText records the text of an SMS and the bytes of a NIDD packet.
	ShowText bool
}

// Trace is what has been recorded so far.
type Trace struct {
	Active bool `json:"active"`
	// Subscribers are the IDs that were asked for, and those found to go with them.
	Subscribers []string  `json:"subscribers,omitempty"`
	ShowText    bool      `json:"showText,omitempty"`
	Started     time.Time `json:"started,omitzero"`
	Expires     time.Time `json:"expires,omitzero"`
	// Lanes names the parties, from left to right.
	Lanes  []string `json:"lanes"`
	Events []Event  `json:"events"`
	// Dropped counts the oldest events, which made room for newer ones.
	Dropped int `json:"dropped"`
}

// Recorder runs one trace and one capture at a time. While there is neither, the proxy has no
// tracer and so does no work for it.
type Recorder struct {
	setTracer func(proxy.Tracer)
	clock     clock.Clock
	log       *zap.Logger

	// mu guards changes. session, and capturing, which is the capture while it runs, are read without it.
	mu        sync.Mutex
	session   atomic.Pointer[session]
	expiry    clock.Timer
	capture   *fullCapture
	capturing atomic.Pointer[fullCapture]
}

// NewRecorder returns a Recorder that is off. setTracer is a Proxy's SetTracer.
func NewRecorder(setTracer func(proxy.Tracer), c clock.Clock, log *zap.Logger) *Recorder {
	return &Recorder{setTracer: setTracer, clock: clock.OrSystem(c), log: log}
}

// Close ends any trace and any capture.
func (r *Recorder) Close() {
	r.Stop()
	r.StopCapture(true)
}

// Start begins a trace in place of any other.
func (r *Recorder) Start(request Request) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.start(request)
}

func (r *Recorder) start(request Request) *session {
	r.discard()
	s := newSession(request, r.clock.Now())
	r.session.Store(s)
	r.expiry = r.clock.AfterFunc(request.Duration, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.current() == s {
			r.discard()
		}
	})
	r.install()
	return s
}

// Stop ends the trace and forgets it, as its expiry does.
func (r *Recorder) Stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.discard()
}

func (r *Recorder) discard() {
	if r.session.Swap(nil) != nil {
		r.install()
		r.expiry.Stop()
	}
}

// current returns nil while no trace runs.
func (r *Recorder) current() *session { return r.session.Load() }

// Snapshot returns the trace, with the events whose number is above after.
func (r *Recorder) Snapshot(after int) Trace {
	s := r.current()
	if s == nil {
		return Trace{Lanes: []string{}, Events: []Event{}}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	dropped := s.recorded - len(s.events)
	skipped := min(max(after, dropped)-dropped, len(s.events))
	return Trace{
		Active: true, Subscribers: slices.Clone(s.known()), ShowText: s.showText, Started: s.started, Expires: s.expires,
		Lanes: s.lanes.names(), Events: append([]Event{}, s.events[skipped:]...), Dropped: dropped,
	}
}

// session is one trace, and the proxy's Tracer while it lasts.
type session struct {
	subject
	showText         bool
	started, expires time.Time
	// messages has them whole, for Wireshark. It is nil unless showText is set.
	messages *capture.Buffer
	// signalledFor is the SUPI whose traceData began the trace, and "" for an operator's. Recorder.mu guards it.
	signalledFor string

	mu       sync.Mutex
	lanes    lanes
	events   []Event
	recorded int
	openSMPP map[smppRequest]bool
}

func newSession(request Request, now time.Time) *session {
	s := &session{showText: request.ShowText, started: now, expires: now.Add(request.Duration)}
	if s.add(request.Subscribers...); s.showText {
		s.messages = &capture.Buffer{Limit: maxTraceBytes, Ring: true}
	}
	return s
}

// Record adds a hop.
func (s *session) Record(hop proxy.Event) {
	if s.learn(hop); s.messages != nil {
		s.messages.Add(messageOf(hop))
	}
	s.append(describe(hop, s.showText), func(l *lanes) (from, to int) { return l.endsOf(hop) })
}

func (s *session) append(event Event, ends func(*lanes) (from, to int)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.recorded++
	event.Number = s.recorded
	event.From, event.To = ends(&s.lanes)
	if len(s.events) == maxEvents {
		s.events = slices.Delete(s.events, 0, 1)
	}
	s.events = append(s.events, event)
}
