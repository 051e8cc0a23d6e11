// Package lazyctx has a context for work that seldom waits on it.
package lazyctx

import (
	"context"
	"sync"
	"time"
)

// Context behaves as one from context.WithDeadline or context.WithCancel does. It
// makes that one, with its timer and its entry in the parent, only when somebody
// asks for Done or finds it ended. It can be a field of what it belongs to.
type Context struct {
	parent   context.Context
	deadline time.Time

	mu       sync.Mutex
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
	c.canceled = true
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
	if c.made == nil && !c.canceled && c.parent.Err() == nil && (c.deadline.IsZero() || time.Until(c.deadline) > 0) {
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

func (c *Context) makeLocked() context.Context {
	if c.made != nil {
		return c.made
	}
	if c.deadline.IsZero() {
		c.made, c.cancel = context.WithCancel(c.parent)
	} else {
		c.made, c.cancel = context.WithDeadline(c.parent, c.deadline)
	}
	if c.canceled {
		c.cancel()
	}
	return c.made
}
