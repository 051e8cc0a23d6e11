package endpoint

import (
	"context"
	"net"
	"net/netip"
	"strconv"
	"sync"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// Class is a kind of traffic that has connections of its own. The bits combine.
type Class uint8

// The classes.
const (
	Ordinary Class = 0
	// MPS connections carry the DSCP (TS 29.500 6.8.8).
	MPS Class = 1
	// LongLived requests wait for a phone. They could otherwise take every
	// stream that the peer allows from the acknowledgements that end them.
	LongLived Class = 2

	classes = 4
)

// Endpoint sends requests to one scheme, host and port. Unless it is watched,
// it holds no goroutine, timer or socket before its first use or once it is idle.
type Endpoint struct {
	transport *Transport
	root      sbi.APIRoot
	host      string
	port      uint16
	secure    bool
	guarded   bool
	share     *h2.Share
	sharding

	mu       sync.Mutex // also that of every connection
	settings *Settings
	pools    [classes]*pool
	resolver
	timer           clock.Timer // nil while the endpoint is not active
	retired, closed bool
	greetings       uint64 // connections that the peer has greeted so far
	// refusesChecks is set once the peer has ended a connection for our checks, as
	// Tomcat does after ten in a row. From then on it gets only PINGs.
	refusesChecks bool

	watcher     func(error)
	unreachable bool // as the watcher was last told

	// reports run in order on one goroutine, since their cause may lie within Send or Cancel.
	reports   []func()
	reporting bool
}

// Endpoint returns a new Endpoint. A guarded one dials only within Settings.Allow.
func (t *Transport) Endpoint(root sbi.APIRoot, guarded bool) *Endpoint {
	e := &Endpoint{transport: t, root: root, share: new(h2.Share), host: root.Host(), secure: root.Scheme == "https", guarded: guarded}
	_, port, _ := net.SplitHostPort(root.HostPort())
	number, _ := strconv.ParseUint(port, 10, 16) // an APIRoot has a valid one
	e.port = uint16(number)
	if addr, err := netip.ParseAddr(e.host); err == nil {
		e.addrs, e.literal = []netip.Addr{addr.Unmap()}, true
	}
	return e
}

// Watch keeps a connection to the peer under test while no requests flow. It
// calls changed with the cause when the peer has become unreachable, and with
// nil when it is back.
func (e *Endpoint) Watch(changed func(error)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.watcher == nil && !e.retired && e.activate() {
		e.watcher = changed
	}
}

// Probe resolves the name again and opens a new connection. If the peer greets
// it, it takes the place of all earlier ones, which may have been the trouble.
func (e *Endpoint) Probe(ctx context.Context) error {
	done := make(chan error, 1)
	e.mu.Lock()
	if !e.activate() {
		e.mu.Unlock()
		return h2.ErrClosed
	}
	e.expireAddresses()
	e.pool(Ordinary).dial(dialPurpose{probe: done})
	e.mu.Unlock()
	select {
	case err := <-done:
		for s := range e.eachShard {
			if err == nil {
				s.mu.Lock()
				s.retireConns(func(*conn) bool { return true })
				s.mu.Unlock()
			}
		}
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Retire ends the watch, and closes each connection once its requests have
// ended. Requests that were on their way may still be sent.
func (e *Endpoint) Retire() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.retired, e.watcher = true, nil
	if e.parent == nil && !e.closed {
		e.reshard()
	}
	e.retireConns(func(c *conn) bool { return !c.pool.hasWaiting() })
}

// activate starts the timer and takes up new settings. It reports false once the Transport is closed.
func (e *Endpoint) activate() bool {
	if e.timer == nil {
		if !e.transport.add(e) {
			return false
		}
		e.timer = e.transport.options.Clock.AfterFunc(tickPeriod, e.tick)
	}
	if current := e.transport.settings.Load(); current != e.settings {
		e.settings = current
		e.retireConns(func(*conn) bool { return true })
	}
	return !e.closed
}

func (e *Endpoint) pool(class Class) *pool {
	if e.pools[class] == nil {
		e.pools[class] = &pool{endpoint: e, class: class}
	}
	return e.pools[class]
}

func (e *Endpoint) eachPool(yield func(*pool) bool) {
	for _, p := range e.pools {
		if p != nil && !yield(p) {
			return
		}
	}
}

// retireConns takes some connections out of use. Their requests run to their end.
func (e *Endpoint) retireConns(which func(*conn) bool) {
	for p := range e.eachPool {
		for _, c := range p.conns {
			if c.state == ready && which(c) {
				c.Retire()
			}
		}
		p.dispatch()
	}
}

func (e *Endpoint) close() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed, e.watcher = true, nil
	if e.timer != nil {
		e.timer.Stop()
	}
	for p := range e.eachPool {
		p.failWaiting(h2.ErrClosed)
		for _, c := range p.conns {
			if c.ClientConn != nil {
				c.Close(h2.ErrClosed)
			}
		}
	}
}

// setReachable tells the watcher of a change.
func (e *Endpoint) setReachable(cause error) {
	if watcher := e.watcher; watcher != nil && e.unreachable != (cause != nil) {
		e.unreachable = cause != nil
		e.report(func() { watcher(cause) })
	}
}

func (e *Endpoint) report(f func()) {
	e.reports = append(e.reports, f)
	if !e.reporting {
		e.reporting = true
		e.transport.goroutines.Go(e.runReports)
	}
}

func (e *Endpoint) runReports() {
	for {
		e.mu.Lock()
		reports := e.reports
		e.reports, e.reporting = nil, len(reports) > 0
		e.mu.Unlock()
		if len(reports) == 0 {
			return
		}
		for _, f := range reports {
			f()
		}
	}
}
