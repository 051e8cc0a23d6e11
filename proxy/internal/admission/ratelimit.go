package admission

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/cache"
)

// mostRatedConsumers bounds the buckets; one that has not been used lately goes.
const mostRatedConsumers = 16384

// RateLimiter keeps a token bucket for each rule and consumer.
type RateLimiter struct {
	buckets *cache.Cache[bucketKey, *bucket]
}

type bucketKey struct {
	rule     int
	consumer string
}

type bucket struct {
	mu     sync.Mutex
	tokens float64
	at     time.Time
}

// NewRateLimiter returns a RateLimiter whose buckets are full.
func NewRateLimiter() *RateLimiter {
	return &RateLimiter{buckets: cache.New[bucketKey, *bucket](mostRatedConsumers)}
}

// Take takes one request from a bucket, or returns how long it will be until there is one to take.
func (r *RateLimiter) Take(rule int, consumer string, rate float64, burst int, now time.Time) time.Duration {
	key := bucketKey{rule, consumer}
	b, known := r.buckets.Get(key)
	if !known {
		b = r.buckets.PutIfAbsent(key, &bucket{tokens: float64(burst), at: now})
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if now.After(b.at) {
		b.tokens, b.at = min(b.tokens+now.Sub(b.at).Seconds()*rate, float64(burst)), now
	}
	if b.tokens < 1 {
		return max(time.Duration((1-b.tokens)/rate*float64(time.Second)), 1)
	}
	b.tokens--
	return 0
}

// RetryBudget keeps the retries that one producer causes to a share of its
// traffic, so that they cannot multiply an overload (TS 29.500 5.2.8).
type RetryBudget struct{ spent atomic.Int64 } // in hundredths of a retry

// Earn counts a new request, which pays for percent of a retry.
func (b *RetryBudget) Earn(percent int) {
	if spent := b.spent.Load(); spent > 0 {
		b.spent.Add(-min(int64(percent), spent))
	}
}

// Spend reports whether one more retry is within burst, and counts it if so.
func (b *RetryBudget) Spend(burst int) bool {
	if b.spent.Add(100) > int64(burst)*100 {
		b.spent.Add(-100)
		return false
	}
	return true
}
