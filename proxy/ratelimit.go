package proxy

import (
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// mostRatedConsumers bounds the buckets; the one unused for longest goes.
const mostRatedConsumers = 16384

// rateLimiter keeps a token bucket for each consumer that a rule matches.
type rateLimiter struct {
	rules   []RateLimit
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

func newRateLimiter(rules []RateLimit) *rateLimiter {
	buckets, _ := simplelru.NewLRU[bucketKey, *bucket](mostRatedConsumers, nil) // fails only on a size below 1
	return &rateLimiter{rules: rules, buckets: buckets}
}

// wait takes one request from the bucket of the first rule that matches, or
// returns how long it will be until there is one to take.
func (r *rateLimiter) wait(from *consumer, agent string, now time.Time) time.Duration {
	for i := range r.rules {
		if rule := &r.rules[i]; rule.Consumers.include(from, agent) {
			return r.take(rule, bucketKey{i, from.name}, now)
		}
	}
	return 0
}

func (r *rateLimiter) take(rule *RateLimit, key bucketKey, now time.Time) time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	b, known := r.buckets.Get(key)
	if !known {
		b = &bucket{float64(rule.Burst), now}
		r.buckets.Add(key, b)
	}
	if now.After(b.at) {
		b.tokens, b.at = min(b.tokens+now.Sub(b.at).Seconds()*rule.Rate, float64(rule.Burst)), now
	}
	if b.tokens < 1 {
		return max(time.Duration((1-b.tokens)/rule.Rate*float64(time.Second)), 1)
	}
	b.tokens--
	return 0
}
