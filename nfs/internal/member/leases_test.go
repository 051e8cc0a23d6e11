package member

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestRequestForAHeldTransferIsRedirectedToItsHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := startPair(t, nfs.Options{})
		hold := a.hold(t, "imsi-1")
		time.Sleep(10 * nfs.DefaultLease)
		want(t, hold.Err(), nil)
		a.ask(t, sbi.OpUplinkSMS, "imsi-1", 204)
		b.ask(t, sbi.OpUplinkSMS, "imsi-2", 204)
		resp := b.ask(t, sbi.OpUplinkSMS, "imsi-1", 307)
		equal(t, "Location", resp.Header.Get("location"), "http://a/p/nsmsf-sms/v2/ue-contexts/imsi-1/sendsms")
		equal(t, "Target-Nf-Id", resp.Header.Get("3gpp-sbi-target-nf-id"), "nfinst=a")
		equal(t, "RedirectResponse", resp.Header.Get("content-type")+string(resp.Body), "application/json{}")

		hold.Release()
		hold.Release()
		synctest.Wait()
		b.ask(t, sbi.OpUplinkSMS, "imsi-1", 204)
	})
}

func TestHolderThatIsCutOffStopsBeforeAnotherStarts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := startPair(t, nfs.Options{})
		stale := a.hold(t, "x")
		a.loseStore()
		_, _, err := b.notes.Lock(t.Context(), "x")
		want(t, err, nil)
		want(t, stale.Err(), store.ErrLeaseLost)
		want(t, stale.Context().Err(), context.Canceled)
		_, err = a.notes.Under(stale).Put(t.Context(), "x", &note{})
		want(t, err, store.ErrLeaseLost)
		a.ask(t, sbi.OpUplinkSMS, "x", 307)
	})
}

func TestLoneMemberNeverLosesALease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hold := startNF(t, "a", nfs.Options{}, Spec[note]{}).hold(t, "x")
		time.Sleep(10 * nfs.DefaultLease)
		want(t, hold.Err(), nil)
	})
}

func TestLockAdmitsOneAtATimeAcrossMembers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := startPair(t, nfs.Options{})
		var inside atomic.Int32
		var wg sync.WaitGroup
		for i := range 20 {
			wg.Go(func() {
				hold, _, err := []*testNF{a, b}[i%2].notes.Lock(t.Context(), "x")
				if err != nil || inside.Add(1) != 1 {
					t.Errorf("the lock failed (%v) or is shared", err)
					return
				}
				time.Sleep(time.Second)
				inside.Add(-1)
				hold.Release()
			})
		}
		wg.Wait()
		synctest.Wait()

		a.hold(t, "x")
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		for _, nf := range []*testNF{b, a} {
			_, _, err := nf.notes.Lock(ctx, "x")
			want(t, err, ErrBusy)
		}
	})
}
