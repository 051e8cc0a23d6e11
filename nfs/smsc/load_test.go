package smsc

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestMPSPassesABurstAndDoesNotSlowIt(t *testing.T) {
	const commitTime, burst = 10 * time.Millisecond, 10 * maxCommits
	synctest.Test(t, func(t *testing.T) {
		s := &hookedStore{Batcher: store.AsBatcher(store.NewMemory())}
		o := Options{MaxPerRecipient: 2 * burst}
		o.Store = s
		r := newRig(t, o)
		r.peers.Stall("/send-mt-sms")
		s.before.Store(new(func() error { time.Sleep(commitTime); return t.Context().Err() }))
		defer s.before.Store(nil)
		for round := range 2 {
			var sending sync.WaitGroup
			var accepted atomic.Int32
			start := time.Now()
			for i := range burst {
				req := r.request(fmt.Sprintf("msisdn-1555%07d", i), r.text("+"+bobNumber, "hi"))
				sending.Go(func() {
					if r.ServeSBI(t.Context(), req).Succeeded() {
						accepted.Add(1)
					}
				})
			}
			synctest.Wait()
			r.acked(r.sendMPS(alice, r.text("+"+carolNumber, "help")))
			if took := time.Since(start); took != commitTime {
				t.Errorf("round %d: MPS took %v", round, took)
			}
			sending.Wait()
			if took := time.Since(start); took != burst/maxCommits*commitTime || accepted.Load() != burst {
				t.Errorf("round %d: %d of %d were accepted in %v", round, accepted.Load(), burst, took)
			}
		}
	})
}

func TestReportsThatAPhoneDoesNotTakeAreBounded(t *testing.T) {
	withCentre(t, Options{MaxPerRecipient: 2, MaxPerSender: 3}, func(r *rig) {
		r.peers.Answer(toAlice, nftest.Report("04 00 01 16"))
		for range 5 {
			r.acked(r.send(alice, r.tracked("reading")))
		}
		nftest.Expect(r.t, r.send(alice, r.tracked("reading")), 403, "SERVICE_CENTRE_CONGESTION")
		r.acked(r.send(alice, r.text("+"+bobNumber, "no report")))
		r.acked(r.sendMPS(alice, r.tracked("help")))
		r.expectWaiting(6)
		r.peers.Answer(toAlice, phoneAck)
		r.alert(alice)
		r.acked(r.send(alice, r.tracked("reading")))
		r.expectWaiting(0)
	})
}

func TestRefusedMessagesDoNotShiftTimeStamps(t *testing.T) {
	withCentre(t, Options{MaxPerRecipient: 1}, func(r *rig) {
		r.peers.Answer(toBob, phoneAway)
		first := r.acked(r.send(alice, r.text("+"+bobNumber, "hi")))
		for range 100 {
			nftest.Expect(r.t, r.send(alice, r.text("+"+bobNumber, "again")), 403, "SERVICE_CENTRE_CONGESTION")
		}
		r.comeBack()
		if shift := r.acked(r.send(alice, r.text("+"+bobNumber, "again"))).Sub(first); shift != time.Second {
			r.t.Errorf("the second time stamp is %v after the first", shift)
		}
	})
}

func TestBusyApplicationDoesNotShiftTimeStamps(t *testing.T) {
	withApplication(t, Options{}, func(r *rig, _ func(...string)) {
		for range 3 {
			if got := r.acked(r.send(alice, r.text("7000", "reading"))); !got.Equal(time.Now()) {
				r.t.Errorf("the time stamp is %v at %v", got, time.Now())
			}
		}
	})
}
