// Package admin is the admin port: probes, metrics, the admin API and the
// console, behind one guard.
package admin

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/fasthttpadaptor"
	"github.com/valyala/fasthttp/pprofhandler"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/http1"
)

// The limits of the admin port.
const (
	maxBody        = 1 << 20
	maxHeaderBytes = 16 << 10
	maxConnections = 256
	readTimeout    = 10 * time.Second
	writeTimeout   = 30 * time.Second
	idleTimeout    = time.Minute
)

// Options are the settings of a Server.
type Options struct {
	// Token is the bearer token. Without one, all but the probes need a
	// listener on loopback.
	Token string
	// Ready says why the node should get no traffic, or returns nil.
	Ready func() error
	// Metrics is served at /metrics.
	Metrics prometheus.Gatherer
	// Pprof serves /debug/pprof/.
	Pprof bool
	// Log may be nil.
	Log *zap.Logger
}

// Server serves the admin port.
type Server struct {
	options  Options
	listener net.Listener
	guard    guard
	http     *fasthttp.Server
	shutdown func(context.Context) error

	mu     sync.RWMutex
	routes []route
}

// New returns a Server for a listener, which it closes at Shutdown.
func New(listener net.Listener, o Options) *Server {
	if o.Log == nil {
		o.Log = zap.NewNop()
	}
	s := &Server{options: o, listener: listener, guard: newGuard(o.Token, listener.Addr())}
	quiet, _ := zap.NewStdLogAt(o.Log, zap.DebugLevel) // the level is valid
	s.http = &fasthttp.Server{
		Handler: s.serve, ErrorHandler: refuseUnread, Logger: quiet,
		MaxRequestBodySize: maxBody, ReadBufferSize: maxHeaderBytes, Concurrency: maxConnections,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		NoDefaultServerHeader: true, SecureErrorLogMessage: true, DisablePreParseMultipartForm: true, CloseOnShutdown: true,
	}
	s.shutdown = http1.WithShutdown(s.http)
	s.add("GET /healthz", probe, func(ctx *fasthttp.RequestCtx) { ctx.SetBodyString("ok\n") })
	s.add("GET /readyz", probe, s.serveReady)
	if o.Metrics != nil {
		s.Handle("GET /metrics", fasthttpadaptor.NewFastHTTPHandler(
			promhttp.HandlerFor(o.Metrics, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, ErrorLog: quiet})))
	}
	if o.Pprof {
		s.Handle("GET /debug/pprof/", pprofhandler.PprofHandler)
		s.Handle("GET /debug/pprof/{profile}", pprofhandler.PprofHandler)
	}
	return s
}

// Serve answers requests until Shutdown, and then returns nil.
func (s *Server) Serve() error {
	if err := s.http.Serve(s.listener); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

// Shutdown closes the listener and waits for open requests until ctx ends.
func (s *Server) Shutdown(ctx context.Context) error {
	err := s.shutdown(ctx)
	_ = s.listener.Close() // Serve may not have reached it yet
	return err
}

func (s *Server) serveReady(ctx *fasthttp.RequestCtx) {
	if s.options.Ready != nil {
		if err := s.options.Ready(); err != nil {
			ctx.SetStatusCode(fasthttp.StatusServiceUnavailable)
			ctx.SetBodyString("not ready: " + err.Error() + "\n")
			return
		}
	}
	ctx.SetBodyString("ready\n")
}

// refuseUnread answers a request that fasthttp gave up reading.
func refuseUnread(ctx *fasthttp.RequestCtx, err error) {
	switch status := http1.StatusOf(err); status {
	case fasthttp.StatusRequestEntityTooLarge:
		Fail(ctx, status, "the admin port takes bodies of up to %d bytes", maxBody)
	case fasthttp.StatusRequestHeaderFieldsTooLarge:
		Fail(ctx, status, "the admin port takes headers of up to %d bytes", maxHeaderBytes)
	case fasthttp.StatusRequestTimeout:
		Fail(ctx, status, "the request took over %v to arrive", readTimeout)
	default:
		Fail(ctx, status, "this is not an HTTP/1.1 request")
	}
	http1.SendRefusal(ctx, writeTimeout)
}
