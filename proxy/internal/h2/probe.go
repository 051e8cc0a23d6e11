package h2

import (
	"context"
	"slices"
)

// probe is a PING that somebody waits for.
type probe struct {
	conn *clientConn // nil until it is sent
	id   uint64
	done chan error
}

func (p *probe) unsent() bool { return p.conn == nil }

// Probe returns nil once the peer has answered a PING, connecting if need be.
func (c *Client) Probe(ctx context.Context) error {
	p := &probe{done: make(chan error, 1)}
	c.mu.Lock()
	if c.closed {
		c.mu.Unlock()
		return ErrClosed
	}
	c.probes = append(c.probes, p)
	c.dispatch()
	c.mu.Unlock()

	select {
	case err := <-p.done:
		return err
	case <-ctx.Done():
		c.mu.Lock()
		defer c.mu.Unlock()
		c.probes = without(c.probes, p)
		c.dispatch()
		return ctx.Err()
	}
}

func (c *Client) sendProbes() {
	for _, p := range c.probes {
		if p.unsent() && len(c.ready) > 0 {
			p.conn = c.ready[0]
			p.id = p.conn.ping()
		}
	}
}

func (c *Client) endProbes(err error, which func(*probe) bool) {
	c.probes = slices.DeleteFunc(c.probes, func(p *probe) bool {
		if !which(p) {
			return false
		}
		p.done <- err
		return true
	})
}
