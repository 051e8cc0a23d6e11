package queue

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// These tests run in synctest bubbles, where polls and backoffs cost no real time.

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestItemsOfAKeyGoByPriorityRankAndArrival(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := store.NewMemory(), new(journal)
		n := start(t, "a", s, Spec[string]{Handle: func(_ context.Context, d *Delivery[string]) Result {
			j.note(fmt.Sprint(*d.Value, " ", d.More))
			return Done()
		}})
		hold, err := n.Lock(t.Context(), "k")
		want(t, err, nil)
		last, later, urgent := item("k", "ranked"), item("k", "scheduled"), item("k", "mps")
		last.Rank, urgent.Priority = 200, MPS
		later.Priority, later.NotBefore = MPS, time.Now().Add(time.Hour)
		n.add(later, last, item("k", "1"), item("k", "2"), urgent, item("other", "free"))
		pass(time.Second)
		j.want(t, "free false")
		hold.Release()
		pass(time.Second)
		j.want(t, "mps true", "1 true", "2 true", "ranked false")
		pass(time.Hour)
		j.want(t, "scheduled false")
		equal(t, "records left", leftovers(t, s), 0)
	})
}

func TestARetryBlocksOnlyItsKeyUntilItsTimeOrAWake(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := store.NewMemory(), new(journal)
		spec := Spec[string]{Backoff: Backoff{Min: time.Minute, Max: time.Hour}, Handle: j.handler(func(d *Delivery[string]) Result {
			if *d.Value == "stuck" && d.Attempts < 3 {
				return Retry()
			}
			return Done()
		})}
		a, b := start(t, "a", newLink(s), spec), start(t, "b", newLink(s), spec)
		a.add(item("k", "stuck"), item("k", "behind"))
		pass(40 * time.Second)
		b.add(item("other", "free"), item("k", "last"))
		pass(0)
		j.want(t, "stuck", "free")
		pass(22 * time.Second)
		j.want(t, "stuck")
		want(t, b.Wake(t.Context(), "k"), nil)
		pass(0)
		j.want(t, "stuck")
		urgent := item("k", "mps")
		urgent.Priority = MPS
		a.add(urgent)
		pass(0)
		j.want(t, "mps", "stuck", "behind", "last")
		equal(t, "records left", leftovers(t, s), 0)
	})
}

func TestWhatHappensDuringAnAttemptIsNotLost(t *testing.T) {
	for name, c := range map[string]struct {
		result    Result
		meanwhile func(*node) error
		then      []string
		recorded  int
	}{
		"a wake":                {RetryAt(lastTime), func(n *node) error { return n.Wake(context.Background(), "k") }, []string{"x"}, 1},
		"a wake before success": {Done(), func(n *node) error { return n.Wake(context.Background(), "k") }, nil, 1},
		"a replacement":         {Done(), func(n *node) error { return n.Put(context.Background(), named("k", "x")) }, []string{"x"}, 1},
		"a replacement that moves": {Done(), func(n *node) error {
			return n.Put(context.Background(), Item[string]{Key: "k", ID: "x", Priority: 1, Value: new("moved")})
		}, []string{"moved"}, 1},
		"an enqueue": {Done(), func(n *node) error { n.add(item("k", "y")); return nil }, []string{"y"}, 1},
		"a cancel":   {Retry(), func(n *node) error { _, err := n.Cancel(context.Background(), "k", "x"); return err }, nil, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s, j, results := store.NewMemory(), new(journal), make(chan Result)
				spec := Spec[string]{Handle: j.handler(func(*Delivery[string]) Result {
					if r, ok := <-results; ok {
						return r
					}
					return Done()
				})}
				a, b := start(t, "a", newLink(s), spec), start(t, "b", newLink(s), spec)
				pass(0)
				a.add(named("k", "x"))
				pass(0)
				j.want(t, "x")
				want(t, c.meanwhile(b), nil)
				pass(0)
				results <- c.result.With(a.count("results"))
				close(results)
				pass(10 * time.Millisecond)
				j.want(t, c.then...)
				equal(t, "results recorded", a.counted("results"), c.recorded)
				equal(t, "records left", leftovers(t, s), 0)
			})
		})
	}
}

func TestItemsExpireOnTimeBehindABlockedOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := store.NewMemory(), new(journal)
		n := start(t, "a", s, Spec[string]{
			Handle: j.handler(func(d *Delivery[string]) Result {
				if *d.Value == "stuck" {
					return RetryAt(lastTime)
				}
				return Done()
			}),
			Expire: func(_ context.Context, tx *member.Tx, it Item[string]) error {
				tx.OnCommit(func() { j.note("expired " + *it.Value) })
				return nil
			}})
		stuck, short := named("k", "stuck"), named("k", "short")
		stuck.Expires, short.Expires = time.Now().Add(time.Hour), time.Now().Add(time.Minute)
		n.add(stuck, short, item("k", "lasting"))
		_, err := n.inbox.Enqueue(t.Context(), short)
		want(t, err, nil)
		pass(61 * time.Second)
		j.want(t, "stuck", "expired short")
		pass(time.Hour)
		j.want(t, "expired stuck", "lasting")
		equal(t, "records left", leftovers(t, s), 0)
	})
}

func TestBoundsLeaveRoomForMPSAndForWhatWasPromised(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := start(t, "a", nil, Spec[string]{MaxPerKey: 2, MaxItems: 5})
		synctest.Wait() // a count that overlaps an enqueue can take it twice, until the next
		try := func(key string, priority Priority, wanted error) {
			t.Helper()
			_, err := n.Enqueue(t.Context(), Item[string]{Key: key, Priority: priority, Value: new("")})
			want(t, err, wanted)
		}
		n.add(named("k", "x"), item("k", ""))
		try("k", Normal, ErrKeyFull)
		_, err := n.Enqueue(t.Context(), named("k", "x"))
		want(t, err, ErrDuplicate)
		want(t, n.Put(t.Context(), named("k", "x")), nil)
		try("k", MPS, nil)
		n.add(item("l", ""), item("m", ""))
		try("n", Normal, ErrFull)
		try("n", MPS, nil)
		try("n", MPS, ErrFull)
		try("a\x00b", MPS, store.ErrInvalid)
		want(t, n.m.Transact(t.Context(), func(tx *member.Tx) error {
			n.EnqueueTx(tx.Unbounded(), named("k", "x"))
			n.EnqueueTx(tx, named("k", "y"))
			return nil
		}), nil)
		pass(time.Second)
		equal(t, "size", n.Size(), 7)
	})
}

func TestABackoffNeedsNoWriteAndAResultIsNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := newLink(store.NewMemory()), new(journal)
		var up atomic.Bool
		n := start(t, "a", s, Spec[string]{Handle: j.handler(func(*Delivery[string]) Result {
			if up.Load() {
				return Done()
			}
			return Retry()
		})})
		const keys = 1000
		for i := range keys {
			it := item(fmt.Sprint(i), fmt.Sprint(i))
			it.NotBefore = time.Now().Add(time.Second)
			n.add(it)
		}
		pass(0)
		s.failWith(func(*store.Batch) (before, after error) { return store.ErrUnavailable, nil })
		pass(20 * time.Second)
		if attempts := len(j.take()); attempts < 2*keys || attempts > 5*keys {
			t.Fatalf("%d items were attempted %d times in 20 s", keys, attempts)
		}
		up.Store(true)
		pass(time.Minute)
		s.fault.Store(nil)
		pass(time.Minute)
		equal(t, "deliveries", len(j.take()), keys)
		equal(t, "records left", leftovers(t, s), 0)
	})
}

func TestAnUnconfirmedCommitCountsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := newLink(store.NewMemory()), new(journal)
		var n *node
		n = start(t, "a", s, Spec[string]{Handle: j.handler(func(d *Delivery[string]) Result {
			if *d.Value += "+"; len(*d.Value) == 3 {
				return Done().With(n.count("results"))
			}
			return RetryAt(time.Now()).Save().With(n.count("results"))
		})})
		s.failWith(func(*store.Batch) (before, after error) { return nil, store.ErrUncertain })
		_, err := n.Enqueue(t.Context(), item("k", ""))
		want(t, err, store.ErrUncertain)
		pass(time.Minute)
		j.want(t, "", "+", "++")
		equal(t, "results recorded", n.counted("results"), 3)
	})
}

func TestAnUnconfirmedCommitEndsTheWorkersTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := store.NewMemory(), new(journal)
		spec := Spec[string]{Handle: j.handler(func(*Delivery[string]) Result {
			time.Sleep(time.Second)
			return Done()
		})}
		unsure := newLink(s)
		a, b := start(t, "a", unsure, spec), start(t, "b", newLink(s), spec)
		pass(0)
		a.add(item("k", "1"))
		unsure.failWith(func(*store.Batch) (before, after error) { return nil, store.ErrUncertain })
		pass(time.Second + time.Millisecond)
		b.add(item("k", "2"))
		pass(time.Minute)
		j.want(t, "1", "2")
	})
}

func TestAnotherMemberTakesOverFromADeadOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := store.NewMemory(), new(journal)
		dying := newLink(s)
		a := start(t, "a", dying, Spec[string]{Handle: func(ctx context.Context, d *Delivery[string]) Result {
			<-ctx.Done()
			want(t, d.Err(), store.ErrLeaseLost)
			return Retry()
		}})
		a.add(item("k", "1"), item("k", "2"))
		pass(0)
		start(t, "b", newLink(s), Spec[string]{Handle: func(_ context.Context, d *Delivery[string]) Result {
			j.note(*d.Value)
			return Done()
		}})
		pass(time.Minute)
		j.want(t)
		dying.dead.Store(true)
		pass(7 * time.Second)
		j.want(t, "1", "2")
	})
}

func TestMPSGoesAheadOfABacklogThatHoldsEveryWorker(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := store.NewMemory(), new(journal)
		n := start(t, "a", s, Spec[string]{Workers: 4, Handle: func(_ context.Context, d *Delivery[string]) Result {
			if d.Priority != MPS {
				time.Sleep(100 * time.Millisecond)
				return Done()
			}
			if j.note(*d.Value); d.Attempts == 0 {
				return Retry()
			}
			return Done()
		}})
		for i := range 2 * maxReady {
			n.add(item(fmt.Sprint(i), ""))
		}
		pass(time.Second)
		n.add(Item[string]{Key: fmt.Sprint(maxReady), Priority: MPS, Value: new("mps")})
		pass(0)
		j.want(t, "mps")
		pass(1250 * time.Millisecond)
		j.want(t, "mps")
		pass(2*maxReady*100*time.Millisecond/4 + time.Second)
		equal(t, "records left", leftovers(t, s), 0)
	})
}

func TestAnItemForAnIdleKeyCostsThreeCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := newLink(store.NewMemory()), new(journal)
		n := start(t, "a", s, Spec[string]{Handle: j.handler(succeed)})
		pass(0)
		before := s.calls.Load()
		n.add(named("k", "x"))
		pass(0)
		j.want(t, "x")
		equal(t, "calls to the store", s.calls.Load()-before, 3)
	})
}

func TestAReceivedItemIsHiddenUntilAcknowledgedOrOverdue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := store.NewMemory()
		a, b := start(t, "a", newLink(s), Spec[string]{}), start(t, "b", newLink(s), Spec[string]{})
		receive := func(n *node, limit int, wanted string) []Item[string] {
			t.Helper()
			ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
			defer cancel()
			items, err := n.Receive(ctx, "app", limit, time.Minute)
			want(t, err, nil)
			var values []string
			for _, it := range items {
				values = append(values, *it.Value)
			}
			equal(t, "received", strings.Join(values, " "), wanted)
			return items
		}
		time.AfterFunc(time.Second+time.Millisecond, func() { b.add(named("app", "1"), item("app", "2"), item("app", "3")) })
		first := receive(a, 2, "1 2")
		third := receive(b, 2, "3")
		receive(a, 2, "")
		want(t, b.Release(t.Context(), third[0], time.Time{}), nil)
		third = receive(a, 2, "3")
		found, err := b.Cancel(t.Context(), "app", third[0].ID)
		want(t, err, nil)
		equal(t, "found", found, true)
		pass(time.Minute)
		equal(t, "attempts", receive(b, 5, "1 2")[0].Attempts, 2)
		want(t, a.Remove(t.Context(), first...), nil)
		equal(t, "records left", leftovers(t, s), 0)
	})
}

func TestAnItemOfALaterFormatWaitsForAMemberThatReadsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, j := store.NewMemory(), new(journal)
		later := Spec[string]{Format: 2, Handle: j.handler(succeed)}
		a := start(t, "a", newLink(s), later)
		want(t, a.nf.Drain(t.Context(), false), nil)
		a.add(item("k", "new"))
		old := start(t, "b", newLink(s), Spec[string]{Handle: j.handler(succeed)})
		old.add(item("other", "old"))
		pass(10 * time.Second)
		j.want(t, "old")
		old.nf.Close()
		start(t, "c", newLink(s), later)
		pass(time.Minute)
		j.want(t, "new")
	})
}

// A stored item is either refused, or survives a rewrite with what a later version added.
func FuzzDecodeItem(f *testing.F) {
	id := "k" + store.GroupSeparator + strings.Repeat("0", positionBytes)
	f.Add(id, (&Item[string]{ID: "x", indexed: true, Expires: time.Now(), later: []byte("later"), payload: []byte("\x01{}")}).encode())
	f.Add(id, []byte{itemFormat, 0xff})
	f.Fuzz(func(t *testing.T, id string, data []byte) {
		it, err := decodeItem[string](id, store.Record{Value: data})
		if err != nil {
			return
		}
		again, err := decodeItem[string](id, store.Record{Value: it.encode()})
		want(t, err, nil)
		equal(t, "the item", fmt.Sprintf("%q %q %q", again.ID, again.later, again.payload), fmt.Sprintf("%q %q %q", it.ID, it.later, it.payload))
	})
}
