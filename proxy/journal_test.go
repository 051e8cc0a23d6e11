package proxy

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

type entryCount struct{ atomic.Int32 }

func (c *entryCount) Record(journal.Entry) { c.Add(1) }

func TestLikeFailuresInTheHistoryAreBounded(t *testing.T) {
	// recordsAll fails n requests, and one more after a pause.
	recordsAll := func(t *testing.T, n int, pause time.Duration) bool {
		var entries entryCount
		r := newRigWith(t, Options{History: &entries}, nil)
		for range n {
			r.send(sendSMS(supi(1)))
		}
		r.clock.Advance(pause)
		r.send(sendSMS(supi(1)))
		return int(entries.Load()) == n+1
	}
	testenv.TryBounds(t, testenv.NoRig, []testenv.Bound[*testing.T]{
		{What: "failures", Most: 200, Takes: func(t *testing.T, n int) bool { return recordsAll(t, n-1, 0) }},
		{What: "ms of a run", Most: 9_999, Takes: func(t *testing.T, n int) bool { return !recordsAll(t, 200, time.Duration(n)*time.Millisecond) }},
	})
}
