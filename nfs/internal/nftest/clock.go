package nftest

import (
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// SkippingClock is a fake clock that can also jump, for limits of hours or days:
// to advance that far would run every poll on the way.
type SkippingClock struct {
	*clock.Fake
	skipped atomic.Int64
}

// NewSkippingClock returns one that stands where a new clock.Fake does.
func NewSkippingClock() *SkippingClock { return &SkippingClock{Fake: clock.NewFake()} }

// Skip moves the time on. The timers that are set still have as long to go.
func (c *SkippingClock) Skip(d time.Duration) { c.skipped.Add(int64(d)) }

// Now returns the fake time.
func (c *SkippingClock) Now() time.Time { return c.Fake.Now().Add(time.Duration(c.skipped.Load())) }
