package member

import (
	"context"
	"errors"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs"
)

// counting returns a table whose work takes a while and deletes its record.
func counting(done *atomic.Int32, takes time.Duration) Spec[note] {
	return Spec[note]{Work: func(ctx context.Context, locked *Table[note], item Item[note]) error {
		select {
		case <-time.After(takes):
		case <-ctx.Done():
			return ctx.Err()
		}
		done.Add(1)
		_, err := locked.Swap(ctx, item, nil)
		return err
	}}
}

func TestBacklogIsWorkedOffOnceAndWithoutPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var done atomic.Int32
		a, _ := startPair(t, nfs.Options{}, counting(&done, time.Millisecond))
		for i := range 5000 {
			a.put(t, strconv.Itoa(i), note{Due: time.Now().Add(time.Minute)})
		}
		time.Sleep(time.Minute - time.Millisecond)
		equal(t, "done early", done.Load(), 0)
		time.Sleep(sharedPoll)
		equal(t, "done", done.Load(), 5000)
	})
}

func TestWorkThatIsDueNowWaitsForNoPoll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var done atomic.Int32
		nf := startNF(t, "a", nfs.Options{}, counting(&done, time.Millisecond))
		synctest.Wait()
		nf.put(t, "x", note{Due: time.Now()})
		synctest.Wait()
		// The first run's delete now conflicts, and the record needs a second.
		nf.put(t, "x", note{Due: time.Now()})
		time.Sleep(3 * time.Millisecond)
		equal(t, "runs", done.Load(), 2)
	})
}

func TestAnotherMemberTakesOverWork(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var done atomic.Int32
		a, _ := startPair(t, nfs.Options{}, counting(&done, time.Minute))
		a.put(t, "x", note{Due: time.Now()})
		time.Sleep(30 * time.Second)
		a.loseStore()
		a.Close()
		time.Sleep(time.Minute)
		equal(t, "done within the lease", done.Load(), 0)
		time.Sleep(nfs.DefaultLease + sharedPoll)
		equal(t, "done", done.Load(), 1)
	})
}

func TestFailingWorkRestsAndHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tries, good atomic.Int32
		nf := startNF(t, "a", nfs.Options{}, Spec[note]{Work: func(_ context.Context, _ *Table[note], item Item[note]) error {
			if item.ID == "good" {
				good.Add(1)
			}
			tries.Add(1)
			return errors.New("the peer is down")
		}})
		for i := range 2 * dueBatch {
			nf.put(t, strconv.Itoa(i), note{Due: time.Now().Add(time.Millisecond)})
		}
		before := nf.put(t, "good", note{Due: time.Now().Add(2 * time.Millisecond)})
		time.Sleep(retryPause)
		equal(t, "tries of the last record", good.Load(), 1)
		equal(t, "tries", tries.Load(), 2*dueBatch+1)
		time.Sleep(retryPause)
		equal(t, "tries after the pause", tries.Load(), 2*(2*dueBatch+1))
		after, _ := nf.notes.Get(t.Context(), "good")
		equal(t, "version", after.Version, before.Version)
	})
}
