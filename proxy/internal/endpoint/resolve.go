package endpoint

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"time"
)

const (
	// resolveInterval is how often a name in use is resolved. The system's resolver tells no TTL.
	resolveInterval = 15 * time.Second
	// A dial resolves the name unless that was done within freshAddresses. Where
	// older addresses are known, it waits for the answer for staleWait at most.
	freshAddresses = time.Second
	staleWait      = 250 * time.Millisecond
	lookupTimeout  = 10 * time.Second
	mostAddresses  = 16
	// An address that has failed is dialled after the others for failureMemory.
	failureMemory = 30 * time.Second
)

// resolver is what an Endpoint knows of its host's addresses.
type resolver struct {
	literal    bool
	addrs      []netip.Addr // sorted
	resolvedAt time.Time
	lookupErr  error
	lookup     chan struct{} // of the lookup under way, which closes it
	failed     map[netip.Addr]time.Time
	turn       int
}

func (r *resolver) expireAddresses() { r.resolvedAt = time.Time{} }

// refresh starts a lookup, unless one is under way or has ended within maxAge.
func (e *Endpoint) refresh(maxAge time.Duration) {
	t := e.transport
	if e.literal || e.closed || e.lookup != nil || !e.resolvedAt.IsZero() && t.options.Clock.Now().Sub(e.resolvedAt) < maxAge {
		return
	}
	e.lookup = make(chan struct{})
	t.goroutines.Go(func() {
		ctx, cancel := context.WithTimeout(t.dials, lookupTimeout)
		defer cancel()
		addrs, err := t.options.Lookup(ctx, e.host)
		e.mu.Lock()
		defer e.mu.Unlock()
		e.resolved(addrs, err)
	})
}

// resolved keeps the known addresses through an outage of DNS. Those of a name
// that is gone may soon be somebody else's, and are not dialled again.
func (e *Endpoint) resolved(addrs []netip.Addr, err error) {
	close(e.lookup)
	e.lookup, e.lookupErr, e.resolvedAt = nil, err, e.transport.options.Clock.Now()
	if err != nil {
		if dns, ok := errors.AsType[*net.DNSError](err); ok && dns.IsNotFound {
			e.addrs = nil
		}
		return
	}
	sorted := make([]netip.Addr, len(addrs))
	for i, addr := range addrs {
		sorted[i] = addr.Unmap()
	}
	slices.SortFunc(sorted, netip.Addr.Compare)
	sorted = slices.Compact(sorted)
	if sorted = sorted[:min(len(sorted), mostAddresses)]; !slices.Equal(sorted, e.addrs) {
		e.addrs, e.failed = sorted, nil
		e.retireConns(func(*conn) bool { return true })
	}
}

// addressesFor returns the addresses that c may dial, the best first: one that
// has not failed, and has the fewest of the pool's connections.
func (e *Endpoint) addressesFor(ctx context.Context, c *conn) ([]netip.Addr, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.refresh(freshAddresses); e.lookup != nil {
		if err := e.awaitLookup(ctx); err != nil {
			return nil, err
		}
	}
	if len(e.addrs) == 0 {
		return nil, cmp.Or[error](e.lookupErr, &net.DNSError{Err: "no address", Name: e.host})
	}
	e.turn++
	first := e.turn % len(e.addrs)
	addrs := slices.DeleteFunc(slices.Concat(e.addrs[first:], e.addrs[:first]), func(addr netip.Addr) bool {
		return e.guarded && !e.transport.allows(c.settings, netip.AddrPortFrom(addr, e.port))
	})
	if len(addrs) == 0 {
		return nil, ErrNotAllowed
	}
	cost := func(addr netip.Addr) (n int) {
		for _, other := range c.pool.conns {
			if other.addr == addr && other.state != retired {
				n++
			}
		}
		if e.hasFailed(addr) {
			n += mostConns
		}
		return n
	}
	slices.SortStableFunc(addrs, func(a, b netip.Addr) int { return cost(a) - cost(b) })
	c.addr = addrs[0]
	return addrs, nil
}

// awaitLookup lets go of the lock while it waits.
func (e *Endpoint) awaitLookup(ctx context.Context) error {
	done := e.lookup
	var useStale <-chan time.Time
	if len(e.addrs) > 0 {
		useStale = time.After(staleWait)
	}
	e.mu.Unlock()
	defer e.mu.Lock()
	select {
	case <-done:
	case <-useStale:
	case <-ctx.Done():
		return &net.DNSError{Err: "no answer within timeouts.dial", Name: e.host, IsTimeout: true}
	}
	return nil
}

func (e *Endpoint) markFailed(addr netip.Addr) {
	if slices.Contains(e.addrs, addr) {
		if e.failed == nil {
			e.failed = map[netip.Addr]time.Time{}
		}
		e.failed[addr] = e.transport.options.Clock.Now()
	}
}

func (e *Endpoint) hasFailed(addr netip.Addr) bool {
	at, failed := e.failed[addr]
	return failed && e.transport.options.Clock.Now().Sub(at) < failureMemory
}

func (e *Endpoint) hasUnfailedAddress() bool {
	return slices.ContainsFunc(e.addrs, func(addr netip.Addr) bool { return !e.hasFailed(addr) })
}
