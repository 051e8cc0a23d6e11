package nrf

import (
	"context"
	"net/http"
	"sync"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// mostFlights bounds the queries, and the token requests, that are open at once.
const mostFlights = 1024

// flights is a bounded singleflight: concurrent callers of one key share a call. It
// belongs to none of them, so one that gives up does not fail the others.
type flights[K comparable, V any] struct {
	mu   sync.Mutex
	open map[K]*flight[V]
}

type flight[V any] struct {
	done    chan struct{}
	value   V
	problem *sbi.Problem
}

// join returns the flight for key, starting it with work if there is none. It does not block.
func (fs *flights[K, V]) join(c *Client, key K, work func() (V, *sbi.Problem)) *flight[V] {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if f := fs.open[key]; f != nil {
		return f
	}
	f := &flight[V]{done: make(chan struct{})}
	started := len(fs.open) < mostFlights && c.spawn(func() {
		f.value, f.problem = work()
		fs.mu.Lock()
		delete(fs.open, key)
		fs.mu.Unlock()
		close(f.done)
	})
	if !started {
		f.problem = sbi.Problemf(http.StatusServiceUnavailable, sbi.CauseNFCongestion, "no further request to the NRF can be made now")
		close(f.done)
		return f
	}
	if fs.open == nil {
		fs.open = map[K]*flight[V]{}
	}
	fs.open[key] = f
	return f
}

func (f *flight[V]) ended() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

func (f *flight[V]) wait(ctx context.Context) (value V, problem *sbi.Problem) {
	select {
	case <-f.done:
		return f.value, f.problem
	case <-ctx.Done():
		return value, sbi.Problemf(http.StatusGatewayTimeout, sbi.CauseNRFNotReachable, "the NRF did not answer before the request's deadline")
	}
}
