// Package endpoint owns the way to one address. It resolves the name, keeps
// connections to all that it resolves to, retires those that are old, silent or
// in the wrong place, and resends what the peer has not processed.
//
// Callers never see a connection. They learn how far a request got, and whether
// the peer is unreachable: that is, whether no address of it takes a connection.
// A peer that takes connections is never unreachable, however it answers.
package endpoint

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// Errors of a request that was not sent.
var (
	// ErrUnreachable means that no address of the peer takes a connection.
	ErrUnreachable = errors.New("no connection")
	// ErrNotAllowed means that a guarded peer has no address within Settings.Allow.
	ErrNotAllowed = errors.New("the address is not within allowTargets")
	// ErrBusy means that our own means have run out. It is no fault of the peer's.
	ErrBusy = errors.New("too many requests wait for a connection to the peer")
)

// Options are fixed for the life of a Transport.
type Options struct {
	Budget *h2.Budget
	Clock  clock.Clock
	// Forbidden lists addresses that Settings.Allow does not open.
	Forbidden []netip.AddrPort
	// TLS returns the settings for one connection to a host. They may be changed.
	TLS func(host string) *tls.Config
	// Lookup and Dial default to those of package net.
	Lookup func(ctx context.Context, host string) ([]netip.Addr, error)
	Dial   func(ctx context.Context, dialer *net.Dialer, address netip.AddrPort) (net.Conn, error)
	// Processor defaults to percpu.Shard.
	Processor func() int
}

// Settings are what a reload can change.
type Settings struct {
	// Allow lists the networks in which a guarded peer may be dialled.
	Allow []netip.Prefix
	Limits
}

// Limits are the settings that a connection keeps for its life. All but Dial and DSCP have a default.
type Limits struct {
	// Body and Headers are the most bytes in a response.
	Body, Headers int
	// DSCP marks the connections of class MPS.
	DSCP int
	// Dial is for resolving, connecting and the TLS handshake together.
	Dial time.Duration
	// Write is for a peer that takes no data, and Idle for a connection without requests.
	Write, Idle time.Duration
	// Ping is the silence after which a connection is sent a PING, and the least time between two.
	Ping time.Duration
}

// Transport makes Endpoints, and holds what they have in common.
type Transport struct {
	options    Options
	settings   atomic.Pointer[Settings]
	dials      context.Context
	stopDials  context.CancelFunc
	goroutines sync.WaitGroup

	mu sync.Mutex
	// active holds the endpoints that have a connection or a timer.
	active map[*Endpoint]struct{}
	closed bool
}

// NewTransport returns a Transport, which Configure makes ready for use.
func NewTransport(o Options) *Transport {
	o.Clock = clock.OrSystem(o.Clock)
	if o.Lookup == nil {
		o.Lookup = func(ctx context.Context, host string) ([]netip.Addr, error) {
			return net.DefaultResolver.LookupNetIP(ctx, "ip", host)
		}
	}
	if o.Dial == nil {
		o.Dial = func(ctx context.Context, dialer *net.Dialer, address netip.AddrPort) (net.Conn, error) {
			return dialer.DialContext(ctx, "tcp", address.String())
		}
	}
	if o.Processor == nil {
		o.Processor = percpu.Shard
	}
	t := &Transport{options: o, active: map[*Endpoint]struct{}{}}
	t.dials, t.stopDials = context.WithCancel(context.Background())
	return t
}

// Configure replaces the settings. If they differ, connections are replaced as
// their requests end. Calls must not overlap.
func (t *Transport) Configure(s Settings) {
	s.Write, s.Idle, s.Ping = cmp.Or(s.Write, 30*time.Second), cmp.Or(s.Idle, 5*time.Minute), cmp.Or(s.Ping, time.Minute)
	if old := t.settings.Load(); old == nil || old.Limits != s.Limits || !slices.Equal(old.Allow, s.Allow) {
		t.settings.Store(&s)
	}
}

// Close fails every request, closes every connection and waits for the
// goroutines. It must not be called from a Receiver.
func (t *Transport) Close() {
	t.mu.Lock()
	t.closed = true
	active := slices.Collect(maps.Keys(t.active))
	t.mu.Unlock()
	for _, e := range active {
		e.close()
	}
	t.stopDials()
	t.goroutines.Wait()
}

func (t *Transport) add(e *Endpoint) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.closed {
		t.active[e] = struct{}{}
	}
	return !t.closed
}

func (t *Transport) remove(e *Endpoint) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.active, e)
}
