package tasks

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// The bubble fails the test if a task never starts, or a goroutine is left.
func TestBlockedTasksHoldUpNoOther(t *testing.T) {
	synctest.Test(t, func(*testing.T) {
		var r Runner
		var started sync.WaitGroup
		started.Add(1000)
		for range 1000 {
			r.Go(func() { started.Done(); started.Wait() })
		}
		started.Wait()
	})
}

func TestEachTaskRunsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var r Runner
		runs := make([]atomic.Int32, 1<<14)
		var task func(i int)
		task = func(i int) {
			if runs[i].Add(1); 2*i < len(runs) {
				r.Go(func() { task(2 * i) })
				r.Go(func() { task(2*i + 1) })
			}
		}
		task(1)
		synctest.Wait()
		for i := 1; i < len(runs); i++ {
			if n := runs[i].Load(); n != 1 {
				t.Fatalf("task %d ran %d times", i, n)
			}
		}
	})
}
