package queue

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestAPanicHoldsUpOnlyItsKeyAndLosesNothing(t *testing.T) {
	for _, place := range []string{"Decode", "Handle", "Append", "With", "Expire"} {
		synctest.Test(t, func(t *testing.T) {
			var panics atomic.Int32
			var broken atomic.Bool
			at := func(here, value string) {
				if here == place && value == "bad" && broken.Load() {
					panics.Add(1)
					panic(here)
				}
			}
			s := store.NewMemory()
			n := start(t, "a", s, Spec[string]{
				Append: func(data []byte, v *string) []byte { at("Append", *v); return append(data, *v...) },
				Decode: func(_ byte, data []byte, v *string) error { *v = string(data); at("Decode", *v); return nil },
				Expire: func(_ context.Context, _ *member.Tx, it Item[string]) error { at("Expire", *it.Value); return nil },
				Handle: func(_ context.Context, d *Delivery[string]) Result {
					if at("Handle", *d.Value); *d.Value == "bad" && place == "Append" && broken.Load() {
						return Retry().Save()
					}
					return Done().With(func(context.Context, *member.Tx) error { at("With", *d.Value); return nil })
				},
			})
			bad := item("k", "bad")
			if bad.NotBefore = time.Now().Add(time.Second); place == "Expire" {
				bad.Expires = time.Now().Add(time.Millisecond)
			}
			n.add(bad)
			broken.Store(true)
			pass(time.Minute)
			n.add(item("other", "good"))
			pass(time.Second)
			if left, _ := n.Len(t.Context(), ""); left != 1 || panics.Load() == 0 || panics.Load() > 100 {
				t.Fatalf("%s: %d items are left after %d panics", place, left, panics.Load())
			}
			broken.Store(false)
			pass(10 * time.Minute)
			equal(t, place+": records left", leftovers(t, s), 0)
		})
	}
}
