package queue

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

var modelSeeds = flag.Int("seeds", 1, "how many seeds the queue's model test tries on each store")

// jittery delays calls at random and, while faulty is set, fails a few. A seed
// fixes its choices, though not which goroutine gets which.
type jittery struct {
	store.Batcher
	faulty atomic.Bool
	mu     sync.Mutex
	random *rand.Rand
}

func (j *jittery) Shared() bool { return true }

func (j *jittery) intN(n int) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.random.IntN(n)
}

func (j *jittery) delay() {
	if j.intN(6) == 0 {
		time.Sleep(time.Duration(j.intN(2000)) * time.Microsecond)
	}
	runtime.Gosched()
}

func (j *jittery) fails() bool { return j.faulty.Load() && j.intN(12) == 0 }

func (j *jittery) Get(ctx context.Context, key store.Key) (store.Record, error) {
	defer j.delay()
	return j.Batcher.Get(ctx, key)
}

func (j *jittery) List(ctx context.Context, table, prefix, cursor string, limit int) (store.Page, error) {
	defer j.delay()
	if j.fails() {
		return store.Page{}, store.ErrUnavailable
	}
	return j.Batcher.List(ctx, table, prefix, cursor, limit)
}

func (j *jittery) Acquire(ctx context.Context, lease store.Lease, ttl time.Duration) (string, store.Record, error) {
	defer j.delay()
	j.delay()
	return j.Batcher.Acquire(ctx, lease, ttl)
}

// Apply fails only a worker's batches, so that a producer knows what it has enqueued.
func (j *jittery) Apply(ctx context.Context, b *store.Batch) error {
	defer j.delay()
	worker := ctx.Value(producerKey{}) == nil
	if worker && j.fails() {
		return store.ErrUnavailable
	}
	err := j.Batcher.Apply(ctx, b)
	if err == nil && worker && j.fails() {
		return store.ErrUncertain
	}
	return err
}

type producerKey struct{}

// modelKey is what must be true of one key. A value is "name/steps", and each
// attempt that the destination takes works off one step.
type modelKey struct {
	name        string
	inUse, away atomic.Bool
	mu          sync.Mutex
	// owed has the next value of each item that must be handled.
	owed map[string]string
	// last is the number of the latest item that was finished, by priority.
	last     [MPS + 1]int
	receipts int
}

type model struct {
	t     *testing.T
	store *jittery
	nodes []*node
	keys  map[string]*modelKey
}

func (m *model) anyNode() *node { return m.nodes[m.store.intN(len(m.nodes))] }

func (m *model) handle(n *node, d *Delivery[string]) Result {
	k := m.keys[d.Key]
	if k.inUse.Swap(true) {
		m.t.Errorf("%s is handled while its key is in use", *d.Value)
	}
	defer k.inUse.Store(false)
	away := k.away.Load()
	m.store.delay()
	switch {
	case d.ID == "timer":
		return Done()
	case away:
		return RetryAt(time.Now().Add(time.Hour)).Save()
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	name, rest, _ := strings.Cut(*d.Value, "/")
	if k.owed[name] != *d.Value {
		m.t.Errorf("key %s: %q is handled, and %q is owed", d.Key, *d.Value, k.owed[name])
		return Done()
	}
	receipt := func(_ context.Context, tx *member.Tx) error {
		n.inbox.EnqueueTx(tx, item("receipts of "+d.Key, name))
		return nil
	}
	k.receipts++
	if steps, _ := strconv.Atoi(rest); steps > 1 {
		*d.Value = fmt.Sprint(name, "/", steps-1)
		k.owed[name] = *d.Value
		return RetryAt(time.Now()).Save().With(receipt)
	}
	number, _ := strconv.Atoi(name)
	if number < k.last[d.Priority] {
		m.t.Errorf("key %s: %d is finished after %d", d.Key, number, k.last[d.Priority])
	}
	k.last[d.Priority] = number
	delete(k.owed, name)
	return Done().With(receipt)
}

// settled waits until nothing is owed to a key, and gives up at the first failure.
func (m *model) settled(k *modelKey) bool {
	for began := time.Now(); !m.t.Failed(); time.Sleep(time.Millisecond) {
		k.mu.Lock()
		owed := fmt.Sprint(k.owed)
		k.mu.Unlock()
		if owed == "map[]" {
			return true
		} else if time.Since(began) > 30*time.Second {
			m.t.Errorf("key %s is stuck with %s", k.name, owed)
		}
	}
	return false
}

func (m *model) must(err error) {
	if err != nil {
		m.t.Error(err)
	}
}

// produce sends bursts to a key, which is mostly idle before them and sometimes away.
func (m *model) produce(ctx context.Context, k *modelKey, random *rand.Rand, bursts int) {
	number := 0
	for range bursts {
		away := random.IntN(3) == 0
		k.away.Store(away)
		for range []int{1, 1, 1, 1, 2, 2, 3, 12}[random.IntN(8)] {
			number++
			it := item(k.name, fmt.Sprint(number, "/", 1+random.IntN(3)))
			if it.Priority = []Priority{Normal, Normal, 1, MPS}[random.IntN(4)]; random.IntN(2) == 0 {
				it.ID = strconv.Itoa(number)
			}
			k.mu.Lock()
			k.owed[strconv.Itoa(number)] = *it.Value
			k.mu.Unlock()
			_, err := m.anyNode().Enqueue(ctx, it)
			m.must(err)
		}
		if k.away.Store(false); away || random.IntN(4) == 0 {
			for m.anyNode().Wake(ctx, k.name) != nil {
				runtime.Gosched()
			}
		}
		if random.IntN(8) == 0 {
			m.lock(ctx, k)
		}
		if !m.settled(k) {
			return
		}
	}
}

func (m *model) lock(ctx context.Context, k *modelKey) {
	hold, err := m.anyNode().Lock(ctx, k.name)
	if m.must(err); err != nil {
		return
	}
	defer hold.Release()
	if k.inUse.Swap(true) {
		m.t.Errorf("key %s is locked during an attempt", k.name)
	}
	m.store.delay()
	k.inUse.Store(false)
}

// fight sets and cancels the one timer of a key, as others do at the same time.
func (m *model) fight(ctx context.Context, key string, random *rand.Rand, rounds int) {
	for range rounds {
		it := named(key, "timer")
		it.NotBefore = []time.Time{{}, time.Unix(1<<32, 0), time.Unix(1<<32, 0)}[random.IntN(3)]
		err := m.anyNode().Put(ctx, it)
		if err == nil && random.IntN(2) == 0 {
			_, err = m.anyNode().Cancel(ctx, key, it.ID)
		}
		if !errors.Is(err, store.ErrConflict) {
			m.must(err)
		}
	}
	_, err := m.anyNode().Cancel(ctx, key, "timer")
	m.must(err)
}

func runModel(t *testing.T, s store.Store, seed uint64, members, bursts int, faulty bool) {
	m := &model{t: t, store: &jittery{Batcher: store.AsBatcher(s), random: rand.New(rand.NewPCG(seed, 0))}, keys: map[string]*modelKey{}}
	for i := range 12 {
		m.keys[strconv.Itoa(i)] = &modelKey{name: strconv.Itoa(i), owed: map[string]string{}}
	}
	for i := range members {
		// No lease may run out on a slow machine, which would excuse a repeat.
		owner := member.New("NEF", nfs.Options{InstanceID: strconv.Itoa(i), Store: m.store, Lease: 10 * time.Minute})
		n := &node{t: t, inbox: New(owner, Spec[string]{Name: "inbox"})}
		n.Queue = New(owner, Spec[string]{Name: "work", Workers: 4, Handle: func(_ context.Context, d *Delivery[string]) Result { return m.handle(n, d) }})
		defer owner.Start(member.Service{}).Close()
		m.nodes = append(m.nodes, n)
	}
	ctx, stop := context.WithCancel(context.WithValue(t.Context(), producerKey{}, true))
	var polls, producers sync.WaitGroup
	defer polls.Wait()
	defer stop()
	polls.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
			m.anyNode().scheduler.pollSoon()
		}
	})
	m.store.faulty.Store(faulty)
	for i := range len(m.keys) {
		k := m.keys[strconv.Itoa(i)]
		if i < 8 {
			producers.Go(func() { m.produce(ctx, k, rand.New(rand.NewPCG(seed, uint64(i+1))), bursts) })
			continue
		}
		for rival := range 2 {
			producers.Go(func() { m.fight(ctx, k.name, rand.New(rand.NewPCG(seed, uint64(100*i+rival))), bursts) })
		}
	}
	producers.Wait()
	if m.store.faulty.Store(false); t.Failed() {
		return
	}
	n := m.nodes[0]
	testenv.Eventually(t, "the queue has no record left", func() bool {
		tables, err := s.Tables(ctx)
		return err == nil && tables[n.items]+tables[n.ids]+tables[n.keys]+tables[n.mps] == 0
	})
	for _, k := range m.keys {
		receipts, err := n.inbox.Len(ctx, "receipts of "+k.name)
		want(t, err, nil)
		k.mu.Lock()
		equal(t, "receipts of key "+k.name, receipts, k.receipts)
		k.mu.Unlock()
	}
}

// Every step of every item is handled once and in order, and leaves one receipt. No
// wake-up is lost, and no record stays behind, while polls race with all of it.
func TestConcurrentUseAgreesWithAModel(t *testing.T) {
	for _, c := range []struct {
		name            string
		open            func(*testing.T) store.Store
		members, bursts int
	}{
		{"memory", func(*testing.T) store.Store { return store.NewMemory() }, 1, 25},
		{"memory", func(*testing.T) store.Store { return store.NewMemory() }, 2, 25},
		{"folder", func(t *testing.T) store.Store { return open(t, t.TempDir()) }, 1, 6},
		{"redis", func(t *testing.T) store.Store { return open(t, testredis.Start(t).URL()) }, 2, 6},
		{"cluster", func(t *testing.T) store.Store { return open(t, testredis.StartCluster(t)[0].URL()) }, 2, 4},
	} {
		for seed := range uint64(*modelSeeds) {
			for _, faulty := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s/members=%d/faults=%t/seed=%d", c.name, c.members, faulty, seed), func(t *testing.T) {
					t.Parallel()
					runModel(t, c.open(t), seed, c.members, c.bursts, faulty)
				})
			}
		}
	}
}
