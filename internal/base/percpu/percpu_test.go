package percpu

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
)

// This guards what Shard assumes of the runtime: that procPin numbers the processors from 0.
func TestEachProcessorHasItsOwnShard(t *testing.T) {
	defer func(shards, procs int) { Shards = shards; runtime.GOMAXPROCS(procs) }(Shards, runtime.GOMAXPROCS(1))
	Shards = 3
	if shard := Shard(); shard != 0 {
		t.Fatalf("the only processor has shard %d", shard)
	}
	runtime.GOMAXPROCS(5)
	var seen atomic.Uint32
	var wg sync.WaitGroup
	for range 5 {
		wg.Go(func() {
			for seen.Load()&0b111 != 0b111 {
				seen.Or(1 << Shard())
			}
		})
	}
	if wg.Wait(); seen.Load() != 0b111 {
		t.Errorf("five processors used the shards %b of three", seen.Load())
	}
}

func TestCounterComparesExactly(t *testing.T) {
	var c Counter
	var sum int64
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		n := random.Int64N(1<<random.IntN(23)) * (1 - 2*random.Int64N(2))
		var wg sync.WaitGroup
		wg.Go(func() { c.Add(n) })
		wg.Go(func() { c.Add(n / 2) })
		wg.Wait()
		sum += n + n/2
		far := random.Int64N(1 << 24)
		if c.Load() != sum || c.AtMost() < sum || c.Exceeds(sum) || !c.Exceeds(sum-1) || c.Exceeds(sum+far) || !c.Exceeds(sum-1-far) {
			t.Fatalf("the sum is %d, but the counter has %d, and at most %d", sum, c.Load(), c.AtMost())
		}
	}
}
