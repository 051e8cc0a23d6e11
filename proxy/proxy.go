// Package proxy is the path of a request through sbiproxy. In outline:
//
//	read -> classify -> authorise -> inspect -> select -> admit -> attempt -> answer
//	                                              ^                   |
//	                                              +-- redirect, fail --+
//
// pipeline.go has all the stages in their order.
//
// A remote request runs on the connections' read goroutines and continues by
// callback. Only an embedded NF, a dial, discovery and a token take a goroutine.
package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/internal/base/tasks"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/proxy/internal/endpoint"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
	"github.com/sbiproxy/sbiproxy/routing"
)

// Options are fixed for the life of a Proxy. All are optional.
type Options struct {
	// Routing is passed on with NewLink, Log and Clock filled in. Its Departures hold for the proxy too.
	Routing routing.Options
	// Buffers is the most bytes of bodies held at once; the default is 256 MiB.
	Buffers int64
	// Forbidden lists addresses that allowTargets does not open, such as the
	// node's own admin port.
	Forbidden  []netip.AddrPort
	Log        *zap.Logger
	Registerer prometheus.Registerer
	Clock      clock.Clock
	// CheckInstances keeps a connection to each configured instance under test, so
	// that one which dies is ejected within five seconds, and costs no request.
	CheckInstances bool
	// History, unless nil, is told of the requests that fail.
	History journal.Recorder
}

// Peers are the parts that a Proxy calls and that themselves call through it,
// and so come after it. All are optional.
type Peers struct {
	// Embedded holds the NF behind each embedded instance, by NF type.
	Embedded   map[string]sbi.Handler
	Discoverer routing.Discoverer
	Tokens     routing.Tokens
	// ClientTLS returns the settings for one connection to an https producer.
	// The proxy sets ServerName and ALPN on a copy. The default verifies against
	// the system's roots.
	ClientTLS func() *tls.Config
}

// Proxy relays SBI requests. It is also the Handler through which embedded
// NFs make their calls.
type Proxy struct {
	options    Options
	departures compat.Departures
	log        *zap.Logger
	clock      clock.Clock
	router     *routing.Router
	transport  *endpoint.Transport
	budget     *h2.Budget
	admission  *admission.Controller
	monitor    *admission.Monitor
	metrics    *metrics

	current   atomic.Pointer[settings]
	peers     atomic.Pointer[Peers]
	tracer    atomic.Pointer[Tracer]
	exchanges sync.Pool
	tasks     tasks.Runner
	traces    atomic.Uint64

	transfers transfers
	failures  failureLog
	cores     compat.Detector
	own       *consumer
	port      port
}

// settings are Settings with what is derived from them.
type settings struct {
	Settings
	// name and via are "SCP-<fqdn>" and its Via entry (TS 29.500 5.2.2.2).
	name, via string
	self      sbi.APIRoot
	servers   *servers
	rates     *admission.RateLimiter
}

// New returns a Proxy that is ready to Serve.
func New(options Options, initial Settings) *Proxy {
	options.Buffers = cmp.Or(options.Buffers, 256<<20)
	p := &Proxy{
		options: options, log: cmp.Or(options.Log, zap.NewNop()), clock: clock.OrSystem(options.Clock),
		budget: h2.NewBudget(options.Buffers), departures: options.Routing.Departures,
	}
	p.transport = endpoint.NewTransport(endpoint.Options{Budget: p.budget, Clock: p.clock, Forbidden: options.Forbidden, TLS: p.clientTLS})
	p.admission, p.monitor = admission.NewController(p.budget), admission.NewMonitor(p.clock)
	p.exchanges.New = func() any { return &exchange{proxy: p} }
	p.peers.Store(&Peers{})
	p.own = &consumer{proxy: p, own: true, name: "this node", usage: new(admission.Consumer)}
	routes := options.Routing
	routes.NewLink, routes.Log, routes.Clock = p.newUpstream, p.log, p.clock
	p.router = routing.New(routes)
	p.metrics = newMetrics(p, options.Registerer)
	p.Configure(initial)
	return p
}

// Connect hands the proxy its peers.
func (p *Proxy) Connect(peers Peers) { p.peers.Store(&peers) }

// Configure replaces the settings. Requests under way finish by the old ones,
// and consumers' open connections keep their transport limits. Calls must not overlap.
func (p *Proxy) Configure(next Settings) {
	s := &settings{Settings: next, name: "SCP-" + next.FQDN, via: "2.0 SCP-" + next.FQDN}
	if len(next.Routing.Self) > 0 {
		s.self = next.Routing.Self[0]
	}
	s.servers, s.rates = p.newServers(&next), admission.NewRateLimiter()
	t := &next.Timeouts
	p.transport.Configure(endpoint.Settings{Allow: next.AllowTargets, Limits: endpoint.Limits{
		Body: next.Limits.Body, Headers: next.Limits.Headers, DSCP: next.Priority.DSCP, Dial: t.Dial, Write: t.Write, Idle: t.Idle, Ping: t.Ping,
	}})
	p.monitor.Configure(admission.MonitorSettings{FQDN: next.FQDN, MaxLag: next.Overload.MaxLag, CPU: next.Overload.CPU})
	p.router.Configure(next.Routing)
	p.current.Store(s)
	p.watchInstances()
}

// ServeSBI sends a request of this node's own, and waits for its answer.
func (p *Proxy) ServeSBI(ctx context.Context, req *sbi.Message) *sbi.Message {
	own := *req
	own.Header = slices.Clone(req.Header)
	return p.await(ctx, p.own, &own, h2.NotRefused)
}

// Close drops every connection and stops the proxy's timers.
func (p *Proxy) Close() {
	closed, cancel := context.WithCancel(context.Background())
	cancel()
	_ = p.port.shutdown(closed) // it can only report that it did not wait
	p.monitor.Stop()
	p.router.Close()
	p.transport.Close()
}
