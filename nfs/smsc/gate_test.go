package smsc

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestFewOrdinaryCommitsRunBesideMPS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newCommitGate()
		expectRunning := func(want int32) {
			t.Helper()
			var running atomic.Int32
			ctx, cancel := context.WithCancel(t.Context())
			for range 2 * maxCommits {
				go func() {
					err := g.pass(ctx, false, time.Now(), func() error { running.Add(1); <-ctx.Done(); return ctx.Err() })
					if !errors.Is(err, context.Canceled) {
						t.Errorf("a commit ended in %v", err)
					}
				}()
			}
			synctest.Wait()
			if err := g.pass(ctx, true, time.Now(), func() error { return nil }); err != nil || running.Load() != want {
				t.Errorf("MPS gave %v beside %d commits, want %d", err, running.Load(), want)
			}
			cancel()
			synctest.Wait()
		}
		expectRunning(maxCommits)
		expectRunning(maxCommitsBesideMPS)
		time.Sleep(mpsMemory)
		expectRunning(maxCommits)
	})
}
