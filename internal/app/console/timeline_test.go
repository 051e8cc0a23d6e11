package console

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

func TestTimelineHoldsTheRatesOfOneHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var n uint64
		read := func() traffic {
			n += 50
			return traffic{Bounds: []float64{1, 3}, Classes: []*totals{{Name: "mps", Requests: n, Errors: n / 10, Buckets: []uint64{0, n, n}}}}
		}
		var line timeline
		stop := make(chan struct{})
		go line.record(clock.OrSystem(nil), read, stop)
		time.Sleep(2*time.Hour + time.Second)
		close(stop)
		all := line.last(2 * time.Hour)
		if len(all) != 720 || time.Since(all[0].Time) > time.Hour || len(line.last(time.Minute)) != 12 {
			t.Errorf("it holds %d samples, from %v ago", len(all), time.Since(all[0].Time))
		}
		if got, want := all[0].Classes[0], (rates{Name: "mps", Requests: 10, Errors: 1, P99: 2.98}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestQuantileInterpolatesWithinABucket(t *testing.T) {
	for want, counts := range map[float64][]uint64{2: {0, 10, 10}, 3: {1, 1, 9}, 0: {0, 0, 0}} {
		if got := quantile(0.5, []float64{1, 3}, counts); got != want {
			t.Errorf("the median of %v is %v, want %v", counts, got, want)
		}
	}
}
