package admission

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// mostRatedConsumers bounds the buckets; the one unused for longest goes.
const mostRatedConsumers = 16384

// RateLimiter keeps a token bucket for each rule and consumer.
type RateLimiter struct {
	mu      sync.Mutex
	buckets *simplelru.LRU[bucketKey, *bucket]
}

type bucketKey struct {
	rule     int
	consumer string
}

type bucket struct {
	tokens float64
	at     time.Time
}

// NewRateLimiter returns a RateLimiter whose buckets are full.
func NewRateLimiter() *RateLimiter {
	buckets, _ := simplelru.NewLRU[bucketKey, *bucket](mostRatedConsumers, nil) // fails only on a size below 1
	return &RateLimiter{buckets: buckets}
}

// Take takes one request from a bucket, or returns how long it will be until there is one to take.
func (r *RateLimiter) Take(rule int, consumer string, rate float64, burst int, now time.Time) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := bucketKey{rule, consumer}
	b, known := r.buckets.Get(key)
	if !known {
		b = &bucket{float64(burst), now}
		r.buckets.Add(key, b)
	}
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
