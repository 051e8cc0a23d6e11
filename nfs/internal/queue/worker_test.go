package queue

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// afterAcquire calls a function once, just after a worker has read a key's record.
type afterAcquire struct {
	store.Batcher
	once sync.Once
	then func()
}

func (s *afterAcquire) Acquire(ctx context.Context, lease store.Lease, ttl time.Duration) (string, store.Record, error) {
	defer s.once.Do(s.then)
	return s.Batcher.Acquire(ctx, lease, ttl)
}

func TestAnItemThatComesAsAWorkerLooksAtItsEmptyKeyIsHandledOnce(t *testing.T) {
	var handled atomic.Int32
	s := &afterAcquire{Batcher: store.AsBatcher(store.NewMemory())}
	n := start(t, "a", s, Spec[string]{Handle: func(context.Context, *Delivery[string]) Result {
		handled.Add(1)
		return Done()
	}})
	s.then = func() { n.add(item("key", "x")) }
	n.scheduler.submit(task[string]{key: "key"})
	testenv.Eventually(t, "the item is handled, and its key has gone", func() bool {
		return handled.Load() > 0 && func() bool {
			head, err := s.Get(t.Context(), store.Key{Table: n.keys, ID: "key"})
			return err == nil && head.Version == store.Absent
		}()
	})
	if handled.Load() != 1 {
		t.Errorf("it was handled %d times", handled.Load())
	}
}

// afterGet calls a function once, just after the next read of a record.
type afterGet struct {
	store.Batcher
	then atomic.Pointer[func()]
}

func (s *afterGet) Get(ctx context.Context, key store.Key) (store.Record, error) {
	record, err := s.Batcher.Get(ctx, key)
	if then := s.then.Swap(nil); then != nil {
		(*then)()
	}
	return record, err
}

func TestAnItemThatIsReplacedAsItIsCancelledLeavesItsIDFree(t *testing.T) {
	s := &afterGet{Batcher: store.AsBatcher(store.NewMemory())}
	n := start(t, "a", s, Spec[string]{})
	n.add(named("key", "id"))
	s.then.Store(new(func() { want(t, n.Put(t.Context(), named("key", "id")), nil) }))
	_, err := n.Cancel(t.Context(), "key", "id")
	want(t, err, nil)
	n.add(named("key", "id"))
}

func TestAWakeOutlastsTheCancellingOfTheFirstItem(t *testing.T) {
	var away atomic.Bool
	away.Store(true)
	n := start(t, "a", store.NewMemory(), Spec[string]{Handle: func(context.Context, *Delivery[string]) Result {
		if away.Load() {
			return RetryAt(time.Now().Add(time.Hour))
		}
		return Done()
	}})
	urgent := named("key", "urgent")
	urgent.Priority = 1
	for _, it := range []Item[string]{named("key", "overtaken"), urgent} {
		n.add(it)
		testenv.Eventually(t, "it has failed", func() bool {
			stored, _ := n.Get(t.Context(), "key", it.ID)
			return stored.Attempts > 0
		})
	}
	away.Store(false)
	want(t, n.m.Transact(t.Context(), func(tx *member.Tx) error {
		_, err := n.CancelTx(t.Context(), tx, "key", urgent.ID)
		return errors.Join(err, n.WakeTx(t.Context(), tx, "key"))
	}), nil)
	testenv.Eventually(t, "no record is left", func() bool { return leftovers(t, n.m.Store) == 0 })
}
