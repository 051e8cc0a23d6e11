package cache

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"weak"
)

// model is second-chance eviction on a slice, the oldest entry first.
type model struct {
	limit   int
	entries []modelEntry
}

type modelEntry struct {
	key, value int
	used       bool
}

func (m *model) index(key int) int {
	return slices.IndexFunc(m.entries, func(e modelEntry) bool { return e.key == key })
}

func (m *model) get(key int, use bool) (int, bool) {
	i := m.index(key)
	if i < 0 {
		return 0, false
	}
	m.entries[i].used = m.entries[i].used || use
	return m.entries[i].value, true
}

func (m *model) remove(key int) bool {
	i := m.index(key)
	if i >= 0 {
		m.entries = slices.Delete(m.entries, i, i+1)
	}
	return i >= 0
}

func (m *model) put(key, value int) (evicted int, ok bool) {
	replaced := m.remove(key)
	for len(m.entries) == m.limit {
		oldest := m.entries[0]
		if m.entries = m.entries[1:]; oldest.used {
			m.entries = append(m.entries, modelEntry{oldest.key, oldest.value, false})
		} else {
			evicted, ok = oldest.value, true
		}
	}
	m.entries = append(m.entries, modelEntry{key, value, replaced})
	return evicted, ok
}

func TestCacheAgreesWithAModel(t *testing.T) {
	for seed, limit := range []int{1, 2, 3, 7, 8, 9, 16, 17, 100} {
		random := rand.New(rand.NewPCG(uint64(seed), 1))
		c, m := New[int, int](limit), &model{limit: limit}
		for step := 1; step <= 20_000; step++ {
			var got, want int
			var gotOK, wantOK bool
			key, op := random.IntN(2*limit+1), random.IntN(10)
			if step%5000 > 4000 {
				op = 0 // to empty it now and then
			}
			switch op {
			case 0:
				c.Remove(key)
				m.remove(key)
			case 1:
				got, gotOK = c.Peek(key)
				want, wantOK = m.get(key, false)
			case 2:
				if _, known := m.get(key, true); !known {
					m.put(key, step)
				}
				got = c.PutIfAbsent(key, step)
				want, _ = m.get(key, false)
			case 3, 4, 5:
				got, gotOK = c.Put(key, step)
				want, wantOK = m.put(key, step)
			default:
				got, gotOK = c.Get(key)
				want, wantOK = m.get(key, true)
			}
			if got != want || gotOK != wantOK {
				t.Fatalf("limit %d, step %d: operation %d on %d gives %d, %t; want %d, %t", limit, step, op, key, got, gotOK, want, wantOK)
			}
			if !slices.EqualFunc(c.Values(), m.entries, func(v int, e modelEntry) bool { return v == e.value }) || c.Empty() != (len(m.entries) == 0) {
				t.Fatalf("limit %d, step %d: it holds %v, want %v", limit, step, c.Values(), m.entries)
			}
		}
	}
}

// The keys below kept are replaced but never removed, while others come and go
// in their chains and the table grows.
func TestAReaderFindsWhatStaysAndNeverAnOlderValue(t *testing.T) {
	const kept, others = 6, 2000
	for round := range 30 {
		c := New[int, int](kept + others)
		var latest [kept]atomic.Int64
		for key := range kept {
			c.Put(key, 0)
		}
		var done atomic.Bool
		var readers sync.WaitGroup
		for range 3 {
			readers.Go(func() {
				for key := 0; !done.Load(); key = (key + 1) % kept {
					least := latest[key].Load()
					if value, ok := c.Get(key); !ok || int64(value) < least {
						t.Errorf("key %d gives %d, %t after it was set to %d", key, value, ok, least)
						return
					}
				}
			})
		}
		random := rand.New(rand.NewPCG(uint64(round), 2))
		for n := range others {
			c.Put(kept+n, n)
			c.Remove(kept + random.IntN(2*n+1))
			c.Put(n%kept, n)
			latest[n%kept].Store(int64(n))
		}
		done.Store(true)
		readers.Wait()
	}
}

func TestConcurrentWritersKeepTheLimit(t *testing.T) {
	const limit = 20
	c := New[int, int](limit)
	var writers sync.WaitGroup
	for seed := range uint64(4) {
		writers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 3))
			for range 10_000 {
				key := random.IntN(3 * limit)
				c.Put(key, key)
				c.Remove(random.IntN(9 * limit))
				if key = random.IntN(3 * limit); c.PutIfAbsent(key, key) != key || len(c.Values()) > limit {
					t.Errorf("it holds %v", c.Values())
					return
				}
			}
		})
	}
	writers.Wait()
	var found []int
	for key := range 3 * limit {
		if value, ok := c.Get(key); ok {
			found = append(found, value)
		}
	}
	if listed := slices.Sorted(slices.Values(c.Values())); !slices.Equal(found, listed) {
		t.Errorf("%v are found, and %v listed", found, listed)
	}
}

func TestReadingNeitherLocksNorAllocates(t *testing.T) {
	type key struct {
		owner *int
		name  string
	}
	c, present, absent := New[key, int](10), key{new(int), "a"}, key{nil, "a"}
	c.Put(present, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if n := testing.AllocsPerRun(10, func() {
		c.Get(present)
		c.Get(absent)
		c.Peek(present)
		c.Remove(absent)
	}); n != 0 {
		t.Errorf("it takes %v allocations", n)
	}
}

func TestWhatHasLeftIsNotKeptAlive(t *testing.T) {
	const limit = 100
	c := New[int, *[64]byte](limit)
	var values []weak.Pointer[[64]byte]
	for key := range limit + limit/4 {
		value := new([64]byte)
		c.Put(key, value)
		c.Get(key - key%3)
		values = append(values, weak.Make(value))
	}
	runtime.GC()
	for key, value := range values {
		if _, held := c.Peek(key); held != (value.Value() != nil) {
			t.Errorf("key %d is held: %t, but its value's memory says otherwise", key, held)
		}
	}
}

// BenchmarkGet reads a full cache, in which half of the keys are absent.
func BenchmarkGet(b *testing.B) {
	const limit = 4096
	c, keys := New[string, int](limit), make([]string, 2*limit)
	for n := range keys {
		keys[n] = "imsi-00101000000" + strconv.Itoa(n)
		c.Put(keys[n], n)
	}
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for n := 0; pb.Next(); n++ {
			c.Get(keys[n%len(keys)])
		}
	})
}
