package proxy

import (
	"math"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

func TestSeriesAgreesWithAPrometheusHistogram(t *testing.T) {
	var ours series
	theirs := prometheus.NewHistogram(prometheus.HistogramOpts{Name: "h", Buckets: latencyBuckets[:]})
	var wg sync.WaitGroup
	for seed := range uint64(4) {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for i := range 1000 {
				took := time.Duration(random.Int64N(1 << random.IntN(38)))
				if i < len(latencyBuckets) {
					took = time.Duration(math.Round(latencyBuckets[i]*1e9)) + time.Duration(seed) - 1
				}
				ours.observe(took)
				theirs.Observe(took.Seconds())
			}
		})
	}
	wg.Wait()
	registry := prometheus.NewRegistry()
	registry.MustRegister(theirs)
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	want := families[0].GetMetric()[0].GetHistogram()
	count, sum, buckets := ours.read()
	if count != want.GetSampleCount() || math.Abs(sum-want.GetSampleSum()) > float64(count)/2e6 {
		t.Errorf("%d took %v s, want %v", count, sum, want)
	}
	for _, b := range want.GetBucket() {
		if got := buckets[b.GetUpperBound()]; got != b.GetCumulativeCount() {
			t.Errorf("%d, want %v", got, b)
		}
	}
}
