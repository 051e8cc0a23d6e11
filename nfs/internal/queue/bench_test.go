package queue

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

var waiting = flag.Int("queue.waiting", 1_000_000, "items that wait in the full queue of BenchmarkQueue")

var payload = string(make([]byte, 160))

// The keys of waiting items are even, and those of measured items odd, so that they interleave.
func numberedKey(n int) string { return fmt.Sprintf("1555%08d", n) }

// rig is a queue on a store, and a way to time items through it.
type rig struct {
	*node
	store store.Store
	redis *testredis.Server
	// done has a channel for each producer, which is the first byte of its items.
	done [256]chan struct{}
}

func (r *rig) start(b *testing.B, location string) {
	r.store = open(b, location)
	for i := range r.done {
		r.done[i] = make(chan struct{}, 1)
	}
	r.node = start(b, "a", r.store, Spec[string]{
		MaxPerKey: 256,
		Append:    func(data []byte, v *string) []byte { return append(data, *v...) },
		Decode:    func(_ byte, data []byte, v *string) error { *v = string(data); return nil },
		Handle: func(_ context.Context, d *Delivery[string]) Result {
			return Done().With(func(_ context.Context, tx *member.Tx) error {
				tx.OnCommit(func() { r.done[(*d.Value)[0]] <- struct{}{} })
				return nil
			})
		}})
}

// fill stores items as a failed attempt leaves them, each under a key of its own.
func (r *rig) fill(b *testing.B, items int) {
	const perBatch = 100
	var next atomic.Int64
	var fillers sync.WaitGroup
	for range 16 {
		fillers.Go(func() {
			for first := int(next.Add(perBatch)) - perBatch; first < items; first = int(next.Add(perBatch)) - perBatch {
				var batch store.Batch
				for i := first; i < min(first+perBatch, items); i++ {
					it, _ := r.prepare(Item[string]{Key: numberedKey(2 * i), Value: &payload, Expires: time.Now().Add(48 * time.Hour)}, Item[string]{})
					it.Attempts, it.RetryAt = 1, time.Now().Add(time.Hour)
					batch.Writes = append(batch.Writes, r.rewrite(&it),
						store.Write{Key: store.Key{Table: r.keys, ID: it.Key}, Record: store.Record{Version: store.NewVersion(), Due: it.RetryAt}})
				}
				if err := r.m.Batcher.Apply(b.Context(), &batch); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	fillers.Wait()
}

// cpu is what this process and the rig's Redis have used.
func (r *rig) cpu() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only for a bad argument
	used := time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	if r.redis != nil {
		used += time.Duration((r.redis.Info("used_cpu_user") + r.redis.Info("used_cpu_sys")) * float64(time.Second))
	}
	return used
}

type cost struct{ wall, cpu time.Duration }

// cycle has each producer enqueue items, and wait until each has been removed.
func (r *rig) cycle(b *testing.B, producers, each int, total *cost) {
	cpu, began := r.cpu(), time.Now()
	var running sync.WaitGroup
	for p := range producers {
		running.Go(func() {
			value := string(rune(p)) + payload[1:]
			for range each {
				it := Item[string]{Key: numberedKey(2*rand.N(*waiting) + 1), Value: &value, Expires: time.Now().Add(48 * time.Hour)}
				if _, err := r.Enqueue(b.Context(), it); err != nil {
					b.Error(err)
					return
				}
				<-r.done[p]
			}
		})
	}
	running.Wait()
	total.wall += time.Since(began)
	total.cpu += r.cpu() - cpu
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkQueue times an item from its enqueue to its removal, in an empty queue
// and in a full one by turns. Run it with -benchtime 1x.
func BenchmarkQueue(b *testing.B) {
	for _, kind := range []string{"folder", "redis"} {
		b.Run(kind, func(b *testing.B) {
			var empty, full rig
			var location string
			for _, r := range []*rig{&empty, &full} {
				if location = b.TempDir(); kind == "redis" {
					r.redis = testredis.Start(b, append([]string{"auto-aof-rewrite-percentage 0"}, testredis.Durable...)...)
					location = r.redis.URL()
				}
				r.start(b, location)
			}
			before := liveHeap()
			full.fill(b, *waiting)
			full.nf.Close()
			want(b, full.store.Close(), nil)
			began := time.Now()
			full.start(b, location)
			b.ReportMetric(float64(time.Since(began).Microseconds())/1000, "start-ms")
			equal(b, "items waiting", full.Size(), *waiting)

			const turns = 8
			for producers, each := range map[int]int{1: 100, 64: 40} {
				var warmUp, e, f cost
				empty.cycle(b, producers, 4*each, &warmUp)
				full.cycle(b, producers, 4*each, &warmUp)
				for range turns * b.N {
					empty.cycle(b, producers, each, &e)
					full.cycle(b, producers, each, &f)
				}
				items := float64(turns * b.N * producers * each)
				for unit, value := range map[string]float64{
					"empty-items/s": items / e.wall.Seconds(), "empty-cpu-us": float64(e.cpu.Microseconds()) / items,
					"time-ratio": float64(f.wall) / float64(e.wall), "cpu-ratio": float64(f.cpu) / float64(e.cpu),
				} {
					b.ReportMetric(value, fmt.Sprint(unit, "@", producers))
				}
			}
			b.ReportMetric((liveHeap()-before)/(1<<20), "heap-growth-MB")
		})
	}
}
