package queue

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func open(t testing.TB, location string) store.Store {
	t.Helper()
	s, err := store.Open(location, store.Options{Timeout: 20 * time.Second})
	want(t, err, nil)
	t.Cleanup(func() { want(t, s.Close(), nil) })
	return s
}

// foreign is a Store that somebody else has written, which has no batches.
type foreign struct{ store.Store }

// Each item is enqueued with a change to a record, is tried twice, and leaves a
// receipt under one key that all share.
func TestEveryStoreDeliversEachItemOnceAndInOrder(t *testing.T) {
	for name, newStore := range map[string]func(*testing.T) store.Store{
		"memory":  func(*testing.T) store.Store { return store.NewMemory() },
		"foreign": func(*testing.T) store.Store { return foreign{store.NewMemory()} },
		"folder":  func(t *testing.T) store.Store { return open(t, t.TempDir()) },
		"redis":   func(t *testing.T) store.Store { return open(t, testredis.Start(t).URL()) },
		"cluster": func(t *testing.T) store.Store { return open(t, testredis.StartCluster(t)[0].URL()) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const keys, each = 12, 20
			s := newStore(t)
			var journals [keys]journal
			nodes := make([]*node, 2)
			if !s.Shared() {
				nodes = nodes[:1]
			}
			var started sync.WaitGroup
			started.Add(1)
			for i := range nodes {
				nodes[i] = start(t, fmt.Sprint("node", i), s, Spec[string]{MaxPerKey: each, Handle: func(_ context.Context, d *Delivery[string]) Result {
					if started.Wait(); d.Attempts == 0 {
						return RetryAt(time.Now())
					}
					journals[d.Key[0]-'a'].note(*d.Value)
					return Done().With(func(_ context.Context, tx *member.Tx) error {
						nodes[i].inbox.EnqueueTx(tx, named("app", d.Key+d.ID))
						return nil
					})
				}})
			}
			started.Done()
			var order []string
			for i := range each {
				order = append(order, fmt.Sprint(i))
			}
			var producers sync.WaitGroup
			for k := range keys {
				producers.Go(func() {
					for i, id := range order {
						n := nodes[i%len(nodes)]
						if _, err := n.counts.UpdateTx(t.Context(), fmt.Sprint("sender", k), func(tx *member.Tx, _ member.Item[int]) (*int, error) {
							n.EnqueueTx(tx, named(string(rune('a'+k)), id))
							return &i, nil
						}); err != nil {
							t.Error(err)
						}
					}
				})
			}
			producers.Wait()
			testenv.Eventually(t, "every item has left a receipt", func() bool {
				n, err := nodes[0].inbox.Len(t.Context(), "app")
				return err == nil && n == keys*each
			})
			for k := range keys {
				journals[k].want(t, order...)
			}
			for left := keys * each; left > 0; {
				items, err := nodes[0].inbox.Receive(t.Context(), "app", 100, time.Hour)
				want(t, err, nil)
				want(t, nodes[0].inbox.Remove(t.Context(), items...), nil)
				left -= len(items)
			}
			testenv.Eventually(t, "no record is left", func() bool { return leftovers(t, s) == 0 })
		})
	}
}

func TestARefusedEnqueueLeavesItsRecordUnchanged(t *testing.T) {
	for name, location := range map[string]func(*testing.T) string{
		"folder":  func(t *testing.T) string { return t.TempDir() },
		"redis":   func(t *testing.T) string { return testredis.Start(t).URL() },
		"cluster": func(t *testing.T) string { return testredis.StartCluster(t)[0].URL() },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const limit = 300
			n := start(t, "a", open(t, location(t)), Spec[string]{MaxPerKey: limit})
			add := func(ids ...string) error {
				return n.m.Transact(t.Context(), func(tx *member.Tx) error {
					for _, id := range ids {
						n.EnqueueTx(tx, named("k", id))
					}
					return n.count("commits")(t.Context(), tx)
				})
			}
			var ids []string
			for i := range limit - 1 {
				ids = append(ids, fmt.Sprint(i))
			}
			want(t, add(ids...), nil)
			want(t, add("x", "y"), ErrKeyFull)
			want(t, add("x", "7"), ErrDuplicate)
			want(t, add("x"), nil)
			want(t, add("y"), ErrKeyFull)
			_, err := n.Cancel(t.Context(), "k", "7")
			want(t, err, nil)
			want(t, add("y"), nil)
			equal(t, "commits", n.counted("commits"), 3)
		})
	}
}

func TestABackupHoldsTheQueue(t *testing.T) {
	from, to, j := store.NewMemory(), open(t, testredis.Start(t).URL()), new(journal)
	a := start(t, "a", from, Spec[string]{Handle: j.handler(succeed)})
	want(t, a.nf.Drain(t.Context(), false), nil)
	a.add(item("k", "1"), named("k", "cancelled"), item("k", "2"))
	var backup bytes.Buffer
	_, err := store.Export(t.Context(), from, &backup)
	want(t, err, nil)
	_, _, err = store.Import(t.Context(), to, &backup, false)
	want(t, err, nil)
	_, err = start(t, "b", to, Spec[string]{}).Cancel(t.Context(), "k", "cancelled")
	want(t, err, nil)
	start(t, "c", to, Spec[string]{Handle: j.handler(succeed)})
	testenv.Eventually(t, "no record is left", func() bool { return leftovers(t, to) == 0 })
	j.want(t, "1", "2")
}

// Such a backup has items whose records in the other tables came later, or had gone.
func TestABackupOfAStoreInUseLeavesNoItemStuck(t *testing.T) {
	from, to, j := store.NewMemory(), store.NewMemory(), new(journal)
	a := start(t, "a", from, Spec[string]{Handle: j.handler(succeed)})
	want(t, a.nf.Drain(t.Context(), false), nil)
	a.add(item("k", "1"))
	want(t, a.inbox.Put(t.Context(), named("k", "id")), nil)
	want(t, from.Delete(t.Context(), store.Key{Table: a.keys, ID: "k"}, anyVersion), nil)
	want(t, from.Delete(t.Context(), a.inbox.idKey("k", "id"), anyVersion), nil)
	var backup bytes.Buffer
	_, err := store.Export(t.Context(), from, &backup)
	want(t, err, nil)
	_, _, err = store.Import(t.Context(), to, &backup, false)
	want(t, err, nil)
	b := start(t, "b", to, Spec[string]{Handle: j.handler(succeed)})
	testenv.Eventually(t, "no record is left", func() bool {
		_, err := b.inbox.Cancel(t.Context(), "k", "id")
		tables, _ := to.Tables(t.Context())
		return err == nil && len(tables) == 0
	})
	j.want(t, "1")
}
