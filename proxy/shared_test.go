package proxy

import (
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

func TestConcurrentTransfersAreKnownUntilTheyEnd(t *testing.T) {
	var open transfers
	var running sync.WaitGroup
	for priority := range sbi.Priority(4) {
		running.Go(func() {
			for n := range 1000 {
				in := &inbound{route: sbi.Route{Op: sbi.OpSendMTSMS, Key: strconv.Itoa(n)}, priority: priority}
				open.note(in, &routing.Member{}, 1)
				if highest, waits := open.priorityOf(in.route.Key); !waits || highest > priority || !open.anyLocal() {
					t.Errorf("a transfer of priority %d is known as %d, %t", priority, highest, waits)
				}
				open.note(in, &routing.Member{}, -1)
			}
		})
	}
	if running.Wait(); open.anyOpen() || open.anyLocal() {
		t.Error("a transfer is left open")
	}
}

func TestConcurrentLikeErrorsMakeOneRun(t *testing.T) {
	p, start, resp := new(Proxy), time.Now(), &sbi.Message{Status: 503}
	var running sync.WaitGroup
	for range 4 {
		running.Go(func() {
			for range 1000 {
				p.failures.note(failureKey{}, start, resp)
			}
		})
	}
	running.Wait()
	last := start.Add(failureRun - 1)
	p.failures.mu.Lock() // which one more of a known run does not need
	p.failures.note(failureKey{}, last, resp)
	p.failures.mu.Unlock()
	p.failures.note(failureKey{}, start.Add(failureRun), resp)
	if got := p.RecentFailures(); len(got) != 2 || got[0].Count != 1 || got[1].Count != 4001 || !got[1].Last.Equal(last) {
		t.Errorf("the runs are %+v", got)
	}
}
