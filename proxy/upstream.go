package proxy

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
	"github.com/sbiproxy/sbiproxy/routing"
)

// lane is one set of connections to a peer. MPS has its own, for the DSCP
// (TS 29.500 6.8.8). So have the requests that wait for a phone, which could
// otherwise take every stream that the peer allows from their acknowledgements.
type lane uint8

const (
	laneMPS lane = 1 << iota
	laneAwaiting
	lanes = 4
)

func laneOf(mps, awaitsPhone bool) (l lane) {
	if mps {
		l |= laneMPS
	}
	if awaitsPhone {
		l |= laneAwaiting
	}
	return l
}

// upstream is the proxy's side of one instance.
type upstream struct {
	proxy   *Proxy
	root    sbi.APIRoot
	guarded bool
	gate    gate
	series  seriesCache
	retired atomic.Bool

	lastOCI, lastLCI atomic.Pointer[readReport]

	mu      sync.Mutex
	clients [lanes]atomic.Pointer[client]
}

type client struct {
	*h2.Client
	dialling *dialling
}

func (p *Proxy) newUpstream(spec routing.Spec) routing.Link {
	u := &upstream{proxy: p, root: spec.Root, guarded: spec.Guarded}
	u.series.instance = instanceLabel(spec)
	return u
}

const unlistedLabel = "unlisted"

// instanceLabel keeps addresses that a peer named out of the metrics.
func instanceLabel(spec routing.Spec) string {
	switch {
	case spec.Guarded:
		return unlistedLabel
	case spec.ID.Instance == "" && spec.Embedded:
		return "self"
	}
	return cmp.Or(spec.ID.Instance, spec.Root.Authority)
}

// client returns the connections of a lane, and replaces those made by older settings.
func (u *upstream) client(d *dialling, l lane) *client {
	if c := u.clients[l].Load(); c != nil && c.dialling == d {
		return c
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	d = u.proxy.current.Load().dialling // a request from before a reload must not undo it
	old := u.clients[l].Load()
	if old != nil && old.dialling == d {
		return old
	}
	c := &client{h2.NewClient(d.clientOptions(u, l)), d}
	u.clients[l].Store(c)
	if old != nil {
		old.Shutdown()
	}
	if !u.proxy.upstreams.add(u) {
		c.Shutdown()
	}
	return c
}

// Probe reports whether the peer takes a connection and answers a PING.
func (u *upstream) Probe(ctx context.Context) error {
	return u.client(u.proxy.current.Load().dialling, 0).Probe(ctx)
}

// Retire closes the connections once the requests under way have ended.
func (u *upstream) Retire() {
	u.retired.Store(true)
	u.closeIfRetired()
}

func (u *upstream) closeIfRetired() {
	if !u.retired.Load() || u.gate.inFlight() > 0 {
		return
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	for l := range u.clients {
		if c := u.clients[l].Swap(nil); c != nil {
			c.Shutdown()
		}
	}
	u.proxy.upstreams.remove(u)
	u.proxy.metrics.forget(&u.series)
}

// upstreams lists those that may have connections, so that Close finds them.
type upstreams struct {
	mu     sync.Mutex
	open   map[*upstream]struct{}
	closed bool
}

func (s *upstreams) add(u *upstream) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[*upstream]struct{}{}
	}
	s.open[u] = struct{}{}
	return !s.closed
}

func (s *upstreams) remove(u *upstream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, u)
}

func (s *upstreams) close() {
	s.mu.Lock()
	s.closed = true
	open := slices.Collect(maps.Keys(s.open))
	s.mu.Unlock()
	for _, u := range open {
		for l := range u.clients {
			if c := u.clients[l].Load(); c != nil {
				c.Close()
			}
		}
	}
}
