// Package northbound is what the NFs that face applications have in common: an
// HTTP/1.1 port, the applications' credentials and rate limits, and the client
// that calls them back.
package northbound

import (
	"context"
	"errors"
	"net"
	"net/http"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/valyala/fasthttp"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/http1"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

const (
	maxBody        = 256 << 10
	maxHeader      = 8 << 10
	maxConnections = 4096
	ioTimeout      = 30 * time.Second
	idleTimeout    = 2 * time.Minute
)

// Handler answers an application's request, whose Body is valid only during the
// call. An error is answered as member.Member.Problem describes it.
type Handler func(req *sbi.Message) (*sbi.Message, error)

// Server is an NF's port for applications. Any TLS is the listener's.
type Server struct {
	m        *member.Member
	log      *zap.Logger
	handler  Handler
	requests *prometheus.CounterVec
	server   *fasthttp.Server
	shutdown func(context.Context) error
	listener net.Listener
	stopped  chan struct{}
	// open ends when the port begins to close.
	open    context.Context
	endOpen context.CancelFunc
	// serving is read-locked by each request, so that Close can wait for them.
	serving sync.RWMutex
	closed  bool
}

// NewServer returns a server that has not started. It names the API in its log,
// and counts its answers in requests, whose one label is the status.
func NewServer(m *member.Member, api string, handler Handler, requests *prometheus.CounterVec) *Server {
	s := &Server{m: m, log: m.Logger.With(zap.String("api", api)), handler: handler, requests: requests}
	s.open, s.endOpen = context.WithCancel(m.Context())
	s.server = &fasthttp.Server{
		Handler: s.handle, ErrorHandler: refuseUnreadable, Logger: debugLogger{s.log}, NoDefaultServerHeader: true, NoDefaultContentType: true,
		MaxRequestBodySize: maxBody, ReadBufferSize: maxHeader, Concurrency: maxConnections, DisablePreParseMultipartForm: true,
		ReadTimeout: ioTimeout, WriteTimeout: ioTimeout, IdleTimeout: idleTimeout, CloseOnShutdown: true, SecureErrorLogMessage: true,
	}
	s.shutdown = http1.WithShutdown(s.server)
	return s
}

// debugLogger keeps what fasthttp says of its peers out of the ordinary log.
type debugLogger struct{ log *zap.Logger }

func (d debugLogger) Printf(format string, args ...any) { d.log.Sugar().Debugf(format, args...) }

// Start serves a listener, unless that is nil, for as long as the NF runs. Drain and
// close the NF that it returns. A drain leaves the port open, since applications cannot
// be redirected, but each of its connections ends with its next answer.
func (s *Server) Start(nf nfs.NF, listener net.Listener) nfs.NF {
	if listener == nil {
		return nf
	}
	s.listener, s.stopped = listener, make(chan struct{})
	go func() {
		defer close(s.stopped)
		if err := s.server.Serve(listener); err != nil && !errors.Is(err, net.ErrClosed) {
			s.log.Error("the applications' port has stopped", zap.Error(err))
		}
	}()
	return &withPort{NF: nf, port: s}
}

// Context ends when the port begins to close. A long poll must return then.
func (s *Server) Context() context.Context { return s.open }

type withPort struct {
	nfs.NF
	port  *Server
	drain atomic.Pointer[context.Context]
}

func (w *withPort) Drain(ctx context.Context, retire bool) error {
	w.drain.Store(&ctx)
	return w.NF.Drain(ctx, retire)
}

// Close finishes the applications' requests for as long as the context of an earlier
// Drain lasts. Closing the NF then ends the handlers that are left.
func (w *withPort) Close() {
	if ctx := w.drain.Load(); ctx != nil {
		w.port.stop(*ctx)
	}
	w.NF.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	w.port.stop(ctx)
	w.port.serving.Lock()
	defer w.port.serving.Unlock()
	w.port.closed = true
}

// stop closes the port, and waits for its connections until ctx ends.
func (s *Server) stop(ctx context.Context) {
	s.endOpen()
	_ = s.shutdown(ctx) // one in the middle of a request is left to its timeout
	s.listener.Close()  // which Serve may not have reached yet
	<-s.stopped
}

func refuseUnreadable(ctx *fasthttp.RequestCtx, err error) {
	var problem *sbi.Problem
	switch status := http1.StatusOf(err); status {
	case http.StatusRequestHeaderFieldsTooLarge:
		problem = sbi.Problemf(status, "", "the header is longer than %d bytes", maxHeader)
	case http.StatusRequestEntityTooLarge:
		problem = sbi.Problemf(status, "", "the body is longer than %d bytes", maxBody)
	case http.StatusRequestTimeout:
		problem = sbi.Problemf(status, "", "the request took more than %v to arrive", ioTimeout)
	default:
		problem = sbi.Problemf(status, sbi.CauseInvalidMsgFormat, "this port takes HTTP/1.1, and the request cannot be read as that")
	}
	respond(ctx, problem.Response())
	http1.SendRefusal(ctx, ioTimeout)
}

func respond(ctx *fasthttp.RequestCtx, resp *sbi.Message) {
	ctx.SetStatusCode(resp.Status)
	for _, f := range resp.Header {
		ctx.Response.Header.Add(f.Name, f.Value)
	}
	ctx.Response.SetBodyRaw(resp.Body)
}

func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	req := &sbi.Message{Method: string(ctx.Method()), Scheme: "http", Authority: string(ctx.Host()), Path: string(ctx.RequestURI()), Body: ctx.PostBody()}
	if ctx.IsTLS() {
		req.Scheme = "https"
	}
	req.Header = make(sbi.Header, 0, 8)
	for name, value := range ctx.Request.Header.All() {
		req.Header.Add(strings.ToLower(string(name)), string(value))
	}
	resp, err := s.serve(req)
	if err != nil {
		resp = s.m.Problem(err).Response()
	}
	s.requests.WithLabelValues(strconv.Itoa(resp.Status)).Inc()
	if s.m.Tap != nil {
		s.m.Tap.TapHTTP(ctx.RemoteAddr(), ctx.LocalAddr(), ctx.Time(), req, resp)
	}
	if s.m.Draining() {
		ctx.SetConnectionClose()
	}
	respond(ctx, resp)
}

func (s *Server) serve(req *sbi.Message) (resp *sbi.Message, err error) {
	s.serving.RLock()
	defer s.serving.RUnlock()
	if s.closed {
		return nil, sbi.Problemf(http.StatusServiceUnavailable, "", "the %s is shutting down", s.m.NFType)
	}
	defer func() {
		if fault := recover(); fault != nil {
			s.log.Error("an application's request panicked", zap.Any("panic", fault), zap.ByteString("stack", debug.Stack()))
			err = sbi.Problemf(http.StatusInternalServerError, sbi.CauseSystemFailure, "the %s failed; its log says why", s.m.NFType)
		}
	}()
	return s.handler(req)
}

// MethodNotAllowed is the answer of a resource that takes only other methods.
func MethodNotAllowed(allowed ...string) *sbi.Message {
	list := strings.Join(allowed, ", ")
	resp := sbi.Problemf(http.StatusMethodNotAllowed, "", "this resource takes %s", list).Response()
	resp.Header.Add("allow", list)
	return resp
}
