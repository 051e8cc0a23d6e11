package routing

import (
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

// A request that took one of these locks would never end.
func TestUsualRequestsNeitherLockNorAllocate(t *testing.T) {
	for _, usual := range usualRequests {
		r := routerOf(Options{}, smsf(1, 1), smsf(2, 1), smsf(3, 1))
		if usual.teach != nil {
			usual.teach(r)
		}
		relay := relayer(r, usual.header)
		relay()
		r.mu.Lock()
		for _, instance := range r.configured {
			instance.reports.mu.Lock()
		}
		if n := testing.AllocsPerRun(10, relay); n != 0 {
			t.Errorf("%s takes %v allocations", usual.name, n)
		}
	}
}

func TestAnUnchangedOwnerIsNotStoredAgain(t *testing.T) {
	r, created := routerOf(Options{}, smsf(1, 1), smsf(2, 1)), &sbi.Message{Status: 201}
	for _, apiRoot := range []string{"http://smsf1.test", "http://smsf2.test"} {
		p := planOf(r, sbi.OpActivate, "key", targeting(apiRoot))
		c := chosen(p)
		if n := testing.AllocsPerRun(10, func() { p.Succeeded(c, "PUT", created) }); n != 0 {
			t.Errorf("it takes %v allocations", n)
		}
		if got := chosen(planOf(r, sbi.OpUplinkSMS, "key")); got.Reason != ByOwner || got.Root.String() != apiRoot {
			t.Errorf("the context of %s is sought at %s, %s", apiRoot, got.Root, got.Reason)
		}
	}
}

func TestAGroupDoesNotEvictItsOwnMembers(t *testing.T) {
	r := routerOf(Options{Targets: 4})
	for n := range 4 {
		discover(r, smsf(n, 1))
	}
	for n := 1; n < 4; n++ {
		planFor(r, 1, targeting(smsf(n, 1).Root.String()))
	}
	for _, m := range discover(r, smsf(4, 1), smsf(1, 1), smsf(5, 1), smsf(6, 1)).candidates.members {
		if m.Link().(*testLink).retired {
			t.Errorf("%s is retired", m.Root)
		}
	}
}

func TestConcurrentRequestsShareANewTargetAndAReduction(t *testing.T) {
	const consumers, each = 4, 500
	r, now := routerOf(Options{}, smsf(1, 1)), time.Now()
	var links [consumers][each]Link
	var cuts [consumers]int
	var running sync.WaitGroup
	for i := range consumers {
		running.Go(func() {
			for n := range each {
				links[i][n] = chosen(planFor(r, 1, targeting(smsf(100+n, 1).Root.String()))).Member.Link()
				p := planFor(r, 1)
				c := chosen(p)
				p.NoteOverload(c, reductionFor(sbi.Scope{ProducerID: sbi.ProducerID{Set: "set"}}, now.Add(time.Duration(n))), now)
				p.HoldConsumer(c, sbi.DefaultPriority, time.Second, now)
				if p.Held(c.Member, sbi.DefaultPriority, now) != time.Second {
					t.Error("a Retry-After is lost")
				}
				if p.Cut(c.Member, loss.Low, now) {
					cuts[i]++
				}
			}
		})
	}
	running.Wait()
	total := 0
	for i := range consumers {
		if total += cuts[i]; links[i] != links[0] {
			t.Error("one target has two links")
		}
	}
	if total != consumers*each/2 {
		t.Errorf("50%% of %d requests is not %d", consumers*each, total)
	}
}
