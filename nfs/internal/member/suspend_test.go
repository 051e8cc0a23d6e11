package member

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs"
)

func TestSuspendedHoldResumesOnce(t *testing.T) {
	for name, end := range map[string]func(*testNF, *Hold){
		"wake":  func(_ *testNF, h *Hold) { h.Wake() },
		"loss":  func(nf *testNF, _ *Hold) { nf.loseStore(); time.Sleep(2 * nfs.DefaultLease) },
		"close": func(nf *testNF, _ *Hold) { nf.Close() },
	} {
		for _, endsFirst := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				a, _ := startPair(t, nfs.Options{})
				hold := a.hold(t, "x")
				var resumed atomic.Int32
				if endsFirst {
					end(a, hold)
				}
				if hold.Suspend(func() { resumed.Add(1) }); !endsFirst {
					time.Sleep(time.Minute)
					equal(t, "resumptions before the "+name, resumed.Load(), 0)
					end(a, hold)
				}
				synctest.Wait()
				equal(t, "resumptions after the "+name, resumed.Load(), 1)
				hold.Wake()
				a.Close()
				equal(t, "resumptions in all", resumed.Load(), 1)
			})
		}
	}
}

func TestCloseWaitsForWhatItResumes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, _ := startPair(t, nfs.Options{})
		var finished atomic.Bool
		a.hold(t, "x").Suspend(func() { time.Sleep(time.Second); finished.Store(true) })
		a.Close()
		equal(t, "finished", finished.Load(), true)
	})
}
