package northbound_test

import (
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
)

func TestLimiterAllowsItsBurstAndThenItsRate(t *testing.T) {
	const ms = time.Millisecond
	limiter, start := northbound.NewLimiter(10, 2), time.Unix(1e9, 0)
	for i, step := range []struct{ at, wait time.Duration }{
		{0, 0}, {0, 0}, {0, 100 * ms}, {99 * ms, ms}, {100 * ms, 0}, {100 * ms, 100 * ms}, {time.Hour, 0}, {time.Hour, 0}, {time.Hour, 100 * ms},
	} {
		if wait := limiter.Take(start.Add(step.at)); wait != step.wait {
			t.Errorf("step %d: the wait is %v, want %v", i, wait, step.wait)
		}
	}
	if wait := northbound.NewLimiter(0, 0).Take(start); wait != 0 {
		t.Errorf("with no rate the wait is %v", wait)
	}
}
