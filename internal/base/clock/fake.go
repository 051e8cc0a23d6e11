package clock

import (
	"slices"
	"sync"
	"time"
)

// Fake is a Clock that moves only when a test advances it.
type Fake struct {
	mu      sync.Mutex
	now     time.Time
	pending []*fakeTimer
}

// NewFake returns a Fake that stands at a fixed date.
func NewFake() *Fake { return &Fake{now: time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)} }

// Now returns the fake time.
func (c *Fake) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.now
}

// AfterFunc calls f from within the Advance that passes d.
func (c *Fake) AfterFunc(d time.Duration, f func()) Timer {
	t := &fakeTimer{clock: c, f: f}
	t.Reset(d)
	return t
}

// Pending counts the timers that are set, so that a test can wait for one.
func (c *Fake) Pending() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.pending)
}

// Advance moves the time on by d and runs the timers that fall due, in order.
func (c *Fake) Advance(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	end := c.now.Add(d)
	for len(c.pending) > 0 {
		next := slices.MinFunc(c.pending, func(a, b *fakeTimer) int { return a.due.Compare(b.due) })
		if next.due.After(end) {
			break
		}
		c.remove(next)
		if next.due.After(c.now) {
			c.now = next.due
		}
		c.mu.Unlock()
		next.f()
		c.mu.Lock()
	}
	if end.After(c.now) {
		c.now = end
	}
}

func (c *Fake) remove(t *fakeTimer) bool {
	i := slices.Index(c.pending, t)
	if i >= 0 {
		c.pending = slices.Delete(c.pending, i, i+1)
	}
	return i >= 0
}

type fakeTimer struct {
	clock *Fake
	due   time.Time
	f     func()
}

func (t *fakeTimer) Stop() bool {
	t.clock.mu.Lock()
	defer t.clock.mu.Unlock()
	return t.clock.remove(t)
}

func (t *fakeTimer) Reset(d time.Duration) bool {
	t.clock.mu.Lock()
	defer t.clock.mu.Unlock()
	wasPending := t.clock.remove(t)
	t.due = t.clock.now.Add(d)
	t.clock.pending = append(t.clock.pending, t)
	return wasPending
}
