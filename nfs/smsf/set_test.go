package smsf_test

import (
	"context"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// link is one member's way to a store that others share. It can be cut, and
// can hold the member's next submission back.
type link struct {
	store.Store
	cut    atomic.Bool
	frozen chan struct{}
	// freezeAfter is set where the write is made before the member freezes.
	freezeAfter bool
	// releases, if set, lets one release of a lease through for each value.
	releases chan struct{}
}

func (l *link) Release(ctx context.Context, lease store.Lease) error {
	if l.releases != nil {
		<-l.releases
	}
	return l.Store.Release(ctx, lease)
}

func (l *link) Shared() bool { return true }

func (l *link) Put(ctx context.Context, key store.Key, record store.Record, cond store.Condition) error {
	if key.Table != "smsf.submissions" || l.frozen == nil {
		return l.Store.Put(ctx, key, record, cond)
	}
	if l.freezeAfter {
		defer func() { <-l.frozen }()
	} else {
		<-l.frozen
	}
	return l.Store.Put(ctx, key, record, cond)
}

func (l *link) Renew(ctx context.Context, leases []store.Lease, ttl time.Duration) []error {
	if !l.cut.Load() {
		return l.Store.Renew(ctx, leases, ttl)
	}
	errs := make([]error, len(leases))
	for i := range errs {
		errs[i] = store.ErrUnavailable
	}
	return errs
}

// inSet gives a test two members of a set, and the first one's link to the store.
func inSet(t *testing.T, test func(a, b *rig, first *link)) {
	shared := store.NewMemory()
	first := &link{Store: shared}
	run(t, smsf.Options{Options: nfs.Options{Store: first}}, func(a *rig) {
		second := *a
		second.options.Store = &link{Store: shared}
		b := second.member(2)
		time.Sleep(nfs.DefaultLease) // the members find each other
		ExpectHeader(a, a.put(`,"supportedFeatures":"1"`), sbi.HeaderBinding, "bl=nf-set; nfinst="+instanceID(1)+"; nfset="+setID)
		test(a, b, first)
	})
}

// lapse lets a member's leases run out. They go by the bubble's time, not the fake clock's.
func (l *link) lapse() {
	l.cut.Store(true)
	time.Sleep(2 * nfs.DefaultLease)
	synctest.Wait()
}

// redirects checks for a 307 to the second member.
func (r *rig) redirects(resp *sbi.Message, target string) {
	r.Helper()
	Expect(r, resp, 307, "")
	ExpectHeader(r, resp, "location", "http://smsf2.test"+path+target)
	ExpectHeader(r, resp, sbi.HeaderTargetNFID, "nfinst="+instanceID(2))
}

func TestTransferLivesOnOneMember(t *testing.T) {
	inSet(t, func(a, b *rig, _ *link) {
		p := b.start(mtRequest(deliver(1)))
		x := b.receives()
		a.redirects(a.do(uplink(x.rpAck())), "/sendsms")
		a.redirects(a.do(uplink(message)), "/sendsms")
		a.redirects(a.do(mtRequest(deliver(2))), "/send-mt-sms")
		Expect(a, a.put(`,"supportedFeatures":"1","ratType":"NR"`), 204, "")
		b.says(x.rpAck())
		Expect(b, p.response(), 200, "")
		a.delivers()
		a.idle()
	})
}

func TestAMFWithoutES3XXIsNotRedirected(t *testing.T) {
	inSet(t, func(a, b *rig, _ *link) {
		a.put("")
		a.On("/nsmsf-sms/", b.nf.ServeSBI)
		p := b.start(mtRequest(deliver(1)))
		a.says(b.receives().rpAck())
		ExpectHeader(a, a.lastCall("/nsmsf-sms/"), sbi.HeaderTargetAPIRoot, "http://smsf2.test")
		Expect(b, p.response(), 200, "")
	})
}

// unsure is the RP-ERROR 41 that answers a repeat whose first fate is unknown.
var unsure = CPData(0x89, "05 01 0129")

func TestRepeatAfterACrashIsNotSubmitted(t *testing.T) {
	active(t, smsf.Options{}, func(r *rig) {
		r.Stall(centre)
		r.says(message)
		r.nf.Close()
		r.downlinks()
		restarted := r.member(1)
		restarted.says(message)
		r.hears("8904", unsure)
		r.called(centre, 1)
		restarted.counted("transfers_total", "temporary_failure mo repeat", 1)
	})
}

func TestRepeatToAnotherMemberGetsTheStoredReport(t *testing.T) {
	inSet(t, func(a, b *rig, first *link) {
		a.Answer(n1n2, ProxyError(504, "TARGET_NF_NOT_REACHABLE"))
		a.says(message)
		first.lapse()
		a.downlinks()
		b.says(message)
		b.hears("8904", accepted)
		b.called(centre, 1)
	})
}

func TestFrozenMemberDoesNotSubmitWhenItWakes(t *testing.T) {
	for name, c := range map[string]struct {
		recorded  bool
		report    string
		submitted int
	}{"before its record": {false, accepted, 1}, "after its record": {true, unsure, 0}} {
		t.Run(name, func(t *testing.T) {
			inSet(t, func(a, b *rig, first *link) {
				first.frozen, first.freezeAfter = make(chan struct{}), c.recorded
				a.says(message)
				first.lapse()
				b.says(message)
				b.hears("8904", "8904", c.report)
				b.says("0904")
				close(first.frozen)
				a.called(centre, c.submitted)
				a.idle()
			})
		})
	}
}

func TestOldCopyIsNotSubmittedAfterThePhoneHasMovedOn(t *testing.T) {
	inSet(t, func(a, b *rig, _ *link) {
		for reference := range byte(40) {
			b.says(CPData(0x09, submit(reference+1)))
			b.says("0904")
		}
		a.says(message)
		a.called(centre, 40)
	})
}

func TestDeliveryEndsWithItsLease(t *testing.T) {
	inSet(t, func(a, b *rig, first *link) {
		running, queued := a.start(mtRequest(deliver(1))), a.start(mtRequest(deliver(2)))
		a.receives()
		first.lapse()
		a.fails(running, 504, "UE_NOT_RESPONDING", true)
		a.fails(queued, 503, "", false)
		a.pass(time.Minute)
		a.hears()
		b.delivers()
	})
}

func (r *rig) startDrain() chan error {
	drained := make(chan error, 1)
	go func() { drained <- r.nf.Drain(r.Context(), false) }()
	synctest.Wait()
	return drained
}

func TestDrainFinishesTransfersAndSendsNewOnesAway(t *testing.T) {
	inSet(t, func(a, b *rig, _ *link) {
		a.says(message)
		running, queued := a.start(mtRequest(deliver(1))), a.start(mtRequest(deliver(2)))
		drained := a.startDrain()

		next := a.start(uplink(CPData(0x19, submit(2)))) // it also stands for the final CP-ACK
		for _, p := range []*pending{running, queued} {
			if time.Sleep(time.Second); len(drained) > 0 || !next.open() {
				a.Fatal("a transfer was not waited for")
			}
			a.says(a.receives().rpAck())
			Expect(a, p.response(), 200, "")
		}
		a.redirects(next.response(), "/sendsms")
		if err := <-drained; err != nil {
			a.Fatal(err)
		}
		b.says(CPData(0x19, submit(2)))
		b.called(centre, 2)
	})
}

func TestDrainingMemberRedirectsANewMessageOnlyOnceTheStoreHasItsRelease(t *testing.T) {
	inSet(t, func(a, b *rig, first *link) {
		first.releases = make(chan struct{})
		defer close(first.releases)
		a.start(mtRequest(deliver(1)))
		a.startDrain()
		next := a.start(uplink(message))
		a.says(a.receives().rpAck())
		if a.idle(); !next.open() {
			a.Fatal("redirected while the store names this member")
		}
		first.releases <- struct{}{}
		a.redirects(next.response(), "/sendsms")
		b.says(message)
	})
}

func TestDrainingMemberTakesTheAMFsWordOfAFailedDelivery(t *testing.T) {
	inSet(t, func(a, _ *rig, _ *link) {
		p := a.start(mtRequest(deliver(1)))
		a.startDrain()
		Expect(a, a.do(a.deliveryFailure()), 204, "")
		a.fails(p, 504, "UE_NOT_REACHABLE", false)
	})
}

// full is a store that takes no submission.
type full struct{ store.Store }

func (f full) Put(ctx context.Context, key store.Key, record store.Record, cond store.Condition) error {
	if key.Table == "smsf.submissions" {
		return store.ErrFull
	}
	return f.Store.Put(ctx, key, record, cond)
}

func TestMessageThatCannotBeRecordedIsNotSubmitted(t *testing.T) {
	active(t, smsf.Options{Options: nfs.Options{Store: full{store.NewMemory()}}}, func(r *rig) {
		r.says(message)
		r.hears("8904", unsure)
		r.called(centre, 0)
	})
}
