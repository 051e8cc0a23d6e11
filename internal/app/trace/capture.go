package trace

import (
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/app/capture"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/proxy"
)

// The bounds of a capture of all traffic.
const (
	MaxCaptureDuration = 10 * time.Minute
	MaxCaptureBytes    = 64 << 20
	// captureKept is how long after its start a capture is forgotten.
	captureKept = time.Hour
	// maxTraceBytes bounds the whole messages that a trace with text keeps for Wireshark.
	maxTraceBytes = 16 << 20
)

// CaptureStatus describes the capture of all traffic. It is zero while there is none.
type CaptureStatus struct {
	Active  bool      `json:"active"`
	Started time.Time `json:"started,omitzero"`
	Ends    time.Time `json:"ends,omitzero"`
	// Expires is when it is forgotten.
	Expires  time.Time `json:"expires,omitzero"`
	Messages int       `json:"messages"`
	Bytes    int       `json:"bytes"`
	// Full says that it ended at its size.
	Full bool `json:"full"`
}

// fullCapture is a capture of all traffic.
type fullCapture struct {
	recorder      *Recorder
	buffer        capture.Buffer
	started, ends time.Time
	timers        [2]clock.Timer
	filled        sync.Once
}

// StartCapture begins a capture of all traffic in place of any other. It runs beside a trace.
func (r *Recorder) StartCapture(duration time.Duration, limit int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.endCapture(r.capture, true)
	now := r.clock.Now()
	c := &fullCapture{recorder: r, buffer: capture.Buffer{Limit: limit}, started: now, ends: now.Add(duration)}
	c.timers = [2]clock.Timer{r.clock.AfterFunc(duration, func() { c.end(false) }), r.clock.AfterFunc(captureKept, func() { c.end(true) })}
	r.capture = c
	r.capturing.Store(c)
	r.install()
}

// StopCapture ends the capture, and keeps it for download unless it is to be forgotten.
func (r *Recorder) StopCapture(forget bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.endCapture(r.capture, forget)
}

func (c *fullCapture) end(forget bool) {
	c.recorder.mu.Lock()
	defer c.recorder.mu.Unlock()
	c.recorder.endCapture(c, forget)
}

func (r *Recorder) endCapture(c *fullCapture, forget bool) {
	if c == nil || c != r.capture {
		return
	}
	c.timers[0].Stop()
	if r.capturing.Swap(nil) != nil {
		c.ends = r.clock.Now()
		r.install()
	}
	if forget {
		c.timers[1].Stop()
		r.capture = nil
	}
}

// add ends the capture once it is full, on another goroutine, since a tracer may not call the proxy.
func (c *fullCapture) add(m capture.Message) {
	if !c.buffer.Add(m) {
		c.filled.Do(func() { go c.end(false) })
	}
}

// CaptureStatus describes the capture of all traffic.
func (r *Recorder) CaptureStatus() (s CaptureStatus) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c := r.capture; c != nil {
		s.Started, s.Ends, s.Expires = c.started, c.ends, c.started.Add(captureKept)
		s.Messages, s.Bytes, s.Full = c.buffer.Usage()
		s.Active = r.capturing.Load() != nil && !s.Full
	}
	return s
}

// Captured returns the capture of all traffic, or nil if there is none.
func (r *Recorder) Captured() *capture.Buffer {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.capture == nil {
		return nil
	}
	return &r.capture.buffer
}

// Traced returns the whole messages of the trace, or nil unless one runs that shows text.
func (r *Recorder) Traced() *capture.Buffer {
	if s := r.current(); s != nil {
		return s.messages
	}
	return nil
}

// install gives the proxy the tracer that the trace and the capture need now. It needs r.mu.
func (r *Recorder) install() {
	switch s, c := r.current(), r.capturing.Load(); {
	case c != nil:
		r.setTracer(&captureTracer{capture: c, session: s})
	case s != nil:
		r.setTracer(s)
	default:
		r.setTracer(nil)
	}
}

// captureTracer takes every request, and passes to the session, if there is one, those that it wants.
type captureTracer struct {
	capture *fullCapture
	session *session
	// traced has the numbers of the session's requests that are not answered yet.
	traced sync.Map
}

func (t *captureTracer) Wants(*sbi.Message, sbi.Route) bool { return true }

func (t *captureTracer) Record(hop proxy.Event) {
	if t.capture.recorder.capturing.Load() == t.capture {
		t.capture.add(messageOf(hop))
	}
	if t.session == nil {
		return
	}
	if hop.Kind == proxy.Arrived && t.session.Wants(hop.Message, hop.Route) {
		t.traced.Store(hop.Request, true)
	}
	if _, traced := t.traced.Load(hop.Request); traced {
		if t.session.Record(hop); hop.Kind == proxy.Answered {
			t.traced.Delete(hop.Request)
		}
	}
}

// The names of this process in a capture, where it has no address.
const (
	proxyName    = "sbiproxy"
	embeddedName = "embedded NF"
)

func messageOf(hop proxy.Event) capture.Message {
	m := capture.Message{
		Time: hop.At, Protocol: capture.HTTP2, Exchange: hop.Request, Client: hop.Consumer, Server: proxyName,
		FromServer: hop.Kind != proxy.Arrived && hop.Kind != proxy.Sent, Note: hop.Reason,
	}
	if hop.Peer != nil {
		if m.Client, m.Server = proxyName, hop.Peer.Root.Authority; hop.Peer.Embedded {
			m.Server = embeddedName
		}
	}
	if hop.Message != nil {
		m.HTTP = hop.Message.Clone()
	}
	return m
}
