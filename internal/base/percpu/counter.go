package percpu

import (
	"sync"
	"sync/atomic"
)

// drift is how far from zero a shard may be before it is folded into the total.
const drift = 256 << 10

// Counter is a sum that is changed often. Comparing it with a limit is cheap,
// unless it lies within 256 Ki for each shard of that limit.
type Counter struct {
	total atomic.Int64
	// folding keeps Load from seeing an amount both in a shard and in the total, or in neither.
	folding sync.RWMutex
	shards  [MaxShards]struct {
		_ Pad
		n atomic.Int64
	}
	_ Pad
}

// Add adds n, which may be negative.
func (c *Counter) Add(n int64) {
	shard := &c.shards[Shard()].n
	if sum := shard.Add(n); sum > drift || sum < -drift {
		c.folding.RLock()
		defer c.folding.RUnlock()
		c.total.Add(shard.Swap(0))
	}
}

// Load returns the sum.
func (c *Counter) Load() int64 {
	c.folding.Lock()
	defer c.folding.Unlock()
	sum := c.total.Load()
	for i := range Shards {
		sum += c.shards[i].n.Load()
	}
	return sum
}

// AtMost returns a cheap upper bound of the sum.
func (c *Counter) AtMost() int64 { return c.total.Load() + int64(Shards)*drift }

// Exceeds reports whether the sum is greater than limit.
func (c *Counter) Exceeds(limit int64) bool {
	most := c.AtMost()
	return most > limit && (most-2*int64(Shards)*drift > limit || c.Load() > limit)
}
