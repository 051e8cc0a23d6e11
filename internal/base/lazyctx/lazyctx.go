// Package lazyctx has a context for work that seldom waits on it.
package lazyctx

import (
	"context"
	"sync"
	"time"
)

// Context behaves as one from context.WithDeadline or context.WithCancel does. It
// makes that one, with its timer and its entry in the parent, only when somebody
// asks for Done or finds it ended. It can be a field of what it belongs to. If by
// then both its parent has ended and its deadline has passed, Err is the parent's.
type Context struct {
	parent   context.Context
	deadline time.Time

	mu sync.Mutex
	// canceled is set if Cancel came before anything else had ended or made the context.
	canceled bool
	made     context.Context
	cancel   context.CancelFunc
}

// Init comes before any other method. A zero deadline is none. Cancel must follow.
func (c *Context) Init(parent context.Context, deadline time.Time) {
	c.parent, c.deadline = parent, deadline
}

// Cancel ends the context.
func (c *Context) Cancel() {
	c.mu.Lock()
	c.canceled = c.canceled || c.idleLocked()
	cancel := c.cancel
	c.mu.Unlock()
	if cancel != nil {
		cancel()
	}
}

// Deadline is the earlier of its own and the parent's.
func (c *Context) Deadline() (time.Time, bool) {
	if inherited, ok := c.parent.Deadline(); c.deadline.IsZero() || ok && inherited.Before(c.deadline) {
		return inherited, ok
	}
	return c.deadline, true
}

// Done is that of context.Context.
func (c *Context) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.makeLocked().Done()
}

// Err is that of context.Context.
func (c *Context) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.idleLocked() {
		return nil
	}
	return c.makeLocked().Err()
}

// Value lets package context find the one that was made, so that a child of this
// one needs no goroutine to watch it.
func (c *Context) Value(key any) any {
	c.mu.Lock()
	ctx := c.made
	c.mu.Unlock()
	if ctx == nil {
		ctx = c.parent
	}
	return ctx.Value(key)
}

// idleLocked reports whether the context has neither ended nor been made.
func (c *Context) idleLocked() bool {
	return c.made == nil && !c.canceled && c.parent.Err() == nil && (c.deadline.IsZero() || time.Until(c.deadline) > 0)
}

func (c *Context) makeLocked() context.Context {
	switch {
	case c.made != nil:
	case c.canceled:
		c.made, c.cancel = context.WithCancel(context.WithoutCancel(c.parent))
		c.cancel()
	case c.deadline.IsZero():
		c.made, c.cancel = context.WithCancel(c.parent)
	default:
		c.made, c.cancel = context.WithDeadline(c.parent, c.deadline)
	}
	return c.made
}
