package admission

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/percpu"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

func TestWindowHoldsExactlyOnAnyNumberOfCores(t *testing.T) {
	defer func(shards int) { percpu.Shards = shards }(percpu.Shards)
	for _, percpu.Shards = range []int{1, 3, percpu.MaxShards} {
		for _, size := range []int{1, 2, 17, 100} {
			c, w := NewController(h2.NewBudget(1<<20)), new(Window)
			w.Resize(size, 0)
			var admitted atomic.Int32
			var wg sync.WaitGroup
			for range 4 {
				wg.Go(func() {
					for range size {
						if verdict, _ := c.Enter(ticket(w, "", 24), 0, new(Wakeups)); verdict == Admitted {
							admitted.Add(1)
						}
					}
				})
			}
			if wg.Wait(); int(admitted.Load()) != size || w.InFlight() != size || w.HasRoom() {
				t.Errorf("%d shards admit %d to a window of %d", percpu.Shards, admitted.Load(), size)
			}
		}
	}
}

func TestSaturatedReaderShedsOnlyItsOwnConsumer(t *testing.T) {
	const maxLag = 100 * time.Millisecond
	for name, c := range map[string]struct {
		cores float64
		lag   time.Duration
		want  int32
	}{
		"one core of 16 is full":     {1, maxLag + 1, 3 * sheddingRise},
		"the reader is just in time": {1, maxLag, 0},
		"the machine has paused":     {0.3, time.Second, 0},
	} {
		clk := clock.NewFake()
		m := NewMonitor(clk)
		m.Configure(MonitorSettings{MaxLag: maxLag})
		m.SetMeter(func(time.Duration) CPUReading { return CPUReading{Cores: c.cores, Share: c.cores / 16} })
		flood, other := m.Connect(Flow{Name: "flood"}), m.Connect(Flow{Name: "other"})
		for range ticksBeforeShedding + 2 {
			other.Arrived()
			m.Lagging(flood, c.lag)
			clk.Advance(Tick)
		}
		if flood.shedding.Load() != c.want || m.Shedding() != int(c.want) || other.shedding.Load() != 0 {
			t.Errorf("%s: %d%% is shed of its requests, and %d%% of another's", name, flood.shedding.Load(), other.shedding.Load())
		}
		for range 3 * sheddingRise / sheddingFall {
			clk.Advance(Tick)
		}
		if m.Stop(); flood.shedding.Load() != 0 || m.Shedding() != 0 {
			t.Errorf("%s: %d%% is still shed", name, flood.shedding.Load())
		}
	}
}
