package console

import (
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/sbiproxy/sbiproxy/internal/app/admin"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

const (
	sampleInterval = 5 * time.Second
	timelineSpan   = time.Hour
	maxSamples     = int(timelineSpan / sampleInterval)
)

// timeline is the rates of the last hour, so that the plots are full when the page opens.
type timeline struct {
	mu      sync.Mutex
	samples []sample
}

// sample covers the interval that ends at Time.
type sample struct {
	Time    time.Time `json:"time"`
	Classes []rates   `json:"classes"`
}

// rates are for a second. P99 is in seconds, and absent where there was no request.
type rates struct {
	Name     string  `json:"name"`
	Requests float64 `json:"requests"`
	Errors   float64 `json:"errors"`
	Shed     float64 `json:"shed"`
	P99      float64 `json:"p99,omitempty"`
}

// record samples the counters until stop is closed.
func (t *timeline) record(c clock.Clock, read func() traffic, stop <-chan struct{}) {
	for before, then := read(), c.Now(); clock.Sleep(c, sampleInterval, stop); {
		after, now := read(), c.Now()
		s := sample{now, ratesBetween(before, after, now.Sub(then).Seconds())}
		t.mu.Lock()
		t.samples = append(t.samples[max(0, len(t.samples)+1-maxSamples):], s)
		t.mu.Unlock()
		before, then = after, now
	}
}

// ratesBetween takes a count that has fallen, as when a reload removes an instance's series, for no change.
func ratesBetween(before, after traffic, seconds float64) []rates {
	rise := func(from, to uint64) uint64 { return to - min(from, to) }
	all := make([]rates, len(after.Classes))
	for i, now := range after.Classes {
		then := &totals{}
		if j := slices.IndexFunc(before.Classes, func(c *totals) bool { return c.Name == now.Name }); j >= 0 {
			then = before.Classes[j]
		}
		buckets := slices.Clone(now.Buckets)
		for j := range min(len(buckets), len(then.Buckets)) {
			buckets[j] = rise(then.Buckets[j], buckets[j])
		}
		all[i] = rates{
			Name: now.Name, Requests: float64(rise(then.Requests, now.Requests)) / seconds, Errors: float64(rise(then.Errors, now.Errors)) / seconds,
			Shed: max(0, now.Shed-then.Shed) / seconds, P99: quantile(0.99, after.Bounds, buckets),
		}
	}
	return all
}

func (t *timeline) last(span time.Duration) []sample {
	t.mu.Lock()
	defer t.mu.Unlock()
	return append([]sample{}, t.samples[max(0, len(t.samples)-int(span/sampleInterval)):]...)
}

func (t *timeline) serve(ctx *fasthttp.RequestCtx) {
	const most = int(timelineSpan / time.Second)
	if seconds, ok := integerQuery(ctx, "seconds", most, 1, most); ok {
		admin.WriteJSON(ctx, http.StatusOK, struct {
			Now     time.Time `json:"now"`
			Samples []sample  `json:"samples"`
		}{time.Now(), t.last(time.Duration(seconds) * time.Second)})
	}
}
