package northbound

import (
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// CauseRateLimit is ours: no specification names a cause for it.
const CauseRateLimit = "RATE_LIMIT_EXCEEDED"

// Limiter is a token bucket. A nil Limiter limits nothing.
type Limiter struct {
	interval, burst time.Duration
	mu              sync.Mutex
	// full is when the bucket will hold its whole burst again.
	full time.Time
}

// NewLimiter allows rate events a second, and burst at once. It returns nil
// for a rate of 0.
func NewLimiter(rate float64, burst int) *Limiter {
	if rate <= 0 {
		return nil
	}
	interval := time.Duration(float64(time.Second) / rate)
	return &Limiter{interval: interval, burst: interval * time.Duration(max(burst, 1))}
}

// Take takes a token, or returns how long it will be until there is one.
func (l *Limiter) Take(now time.Time) (wait time.Duration) {
	if l == nil {
		return 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	debt := max(l.full.Sub(now), 0) + l.interval
	if debt > l.burst {
		return debt - l.burst
	}
	l.full = now.Add(debt)
	return 0
}

// RetryAfter answers with a problem, and asks for a wait in whole seconds.
func RetryAfter(problem *sbi.Problem, wait time.Duration) *sbi.Message {
	resp := problem.Response()
	resp.Header.Add(sbi.HeaderRetryAfter, strconv.Itoa(int(math.Ceil(wait.Seconds()))))
	return resp
}

// TooManyRequests is the answer to a request that a Limiter has refused.
func TooManyRequests(wait time.Duration) *sbi.Message {
	return RetryAfter(sbi.Problemf(http.StatusTooManyRequests, CauseRateLimit, "the application is over its rate"), wait)
}
