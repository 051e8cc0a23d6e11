package bench

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// storedBytes is about the size of an SMS context.
const storedBytes = 300

func openStore(b *testing.B, location string) store.Store {
	s, err := store.Open(location, store.Options{Timeout: time.Minute})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = s.Close() })
	return s
}

func storeKey(i int) store.Key {
	return store.Key{Table: "bench", ID: fmt.Sprintf("imsi-00101%010d", i)}
}

// inParallel calls f with each number below n, from several goroutines.
func inParallel(b *testing.B, goroutines, n int, f func(i int) error) {
	var next atomic.Int64
	var wg sync.WaitGroup
	for range goroutines {
		wg.Go(func() {
			for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
				if err := f(i); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	if b.Failed() {
		b.FailNow()
	}
}

func putRecord(b *testing.B, s store.Store, i int) error {
	record := store.Record{Value: make([]byte, storedBytes), Version: store.NewVersion()}
	return s.Put(b.Context(), storeKey(i), record, store.Condition{AnyVersion: true})
}

// BenchmarkStoreWrite writes durably to random records among 100,000.
func BenchmarkStoreWrite(b *testing.B) {
	const records = 100_000
	for _, kind := range []string{"folder", "redis"} {
		b.Run(kind, func(b *testing.B) {
			location := b.TempDir()
			if kind == "redis" {
				location = testredis.Start(b, testredis.Durable...).URL()
			}
			s := openStore(b, location)
			inParallel(b, 1024, records, func(i int) error { return putRecord(b, s, i) })
			for _, writers := range []int{1, 256} {
				b.Run(fmt.Sprint("writers=", writers), func(b *testing.B) {
					inParallel(b, writers, b.N, func(int) error { return putRecord(b, s, rand.N(records)) })
					b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "writes/s")
				})
			}
		})
	}
}

// BenchmarkStoreSize reads random records of a folder that has just been opened again.
func BenchmarkStoreSize(b *testing.B) {
	for _, records := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(records), func(b *testing.B) {
			dir := b.TempDir()
			s := openStore(b, dir)
			inParallel(b, 1024, records, func(i int) error { return putRecord(b, s, i) })
			_ = s.Close()

			before, began := liveHeap(), time.Now()
			s = openStore(b, dir)
			opening := time.Since(began)
			for b.Loop() {
				if r, err := s.Get(b.Context(), storeKey(rand.N(records))); err != nil || len(r.Value) != storedBytes {
					b.Fatalf("got %d bytes, %v", len(r.Value), err)
				}
			}
			file, err := os.Stat(filepath.Join(dir, "state.db"))
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(opening.Seconds()*1000, "open-ms")
			b.ReportMetric(max(0, liveHeap()-before)/float64(records), "heap-B/record")
			b.ReportMetric(float64(file.Size())/float64(records), "file-B/record")
		})
	}
}

func liveHeap() float64 {
	runtime.GC()
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
