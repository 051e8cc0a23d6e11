package queue

import (
	"context"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestBoundsAreExact(t *testing.T) {
	// stalled returns a node with n keys, whose handlers wait until release is called.
	stalled := func(t *testing.T, workers, n int, priority Priority) (q *node, j *journal, release func()) {
		ctx, release := context.WithCancel(t.Context())
		j = new(journal)
		q = start(t, "a", nil, Spec[string]{Workers: workers, Handle: j.handler(func(*Delivery[string]) Result { <-ctx.Done(); return Done() })})
		synctest.Wait()
		for i := range n {
			q.add(Item[string]{Key: strconv.Itoa(i), Priority: priority, Value: new("stalled")})
			synctest.Wait()
		}
		return q, j, release
	}
	atOnce := func(priority Priority) func(*testing.T, int) bool {
		return func(t *testing.T, n int) bool {
			_, j, _ := stalled(t, 0, n, priority)
			return len(j.take()) == n
		}
	}
	testenv.TryBounds(t, synctest.Test, []testenv.Bound[*testing.T]{
		{What: "keys at once", Most: 64, Takes: atOnce(Normal)},
		{What: "keys at once with MPS", Most: 128, Takes: atOnce(MPS)},
		{What: "items of a key in a row", Most: 16, Takes: func(t *testing.T, n int) bool {
			q, j, release := stalled(t, 1, 1, Normal)
			q.add(append(slices.Repeat([]Item[string]{item("busy", "busy")}, n), item("other", "other"))...)
			release()
			pass(time.Second)
			return slices.Index(j.take(), "other") == 1+n
		}},
		{What: "keys that wait in memory", Most: 4096, Takes: func(t *testing.T, n int) bool {
			q, j, release := stalled(t, 1, 1+n, Normal)
			inMemory := len(q.scheduler.ready[Normal])
			release()
			pass(time.Second)
			equal(t, "the items that were handled", len(j.take()), 1+n)
			return inMemory == n
		}},
		{What: "backoffs in memory", Most: 16_384, Takes: func(t *testing.T, n int) (taken bool) {
			q, _, _ := stalled(t, 1, 0, Normal)
			for i := range n {
				taken = q.scheduler.pause(strconv.Itoa(i), pause{until: time.Now()})
			}
			return taken
		}},
		{What: "items that are out with receivers", Most: 4096, Takes: func(t *testing.T, n int) bool {
			q, _, _ := stalled(t, 1, 0, Normal)
			for range n + 1 {
				_, err := q.inbox.Enqueue(t.Context(), item("k", ""))
				want(t, err, nil)
			}
			noWait, end := context.WithCancel(t.Context())
			end()
			out := 0
			for out < n {
				items, err := q.inbox.Receive(noWait, "k", min(1000, n-out), time.Hour)
				if want(t, err, nil); len(items) == 0 {
					break
				}
				out += len(items)
			}
			return out == n
		}},
	})
}
