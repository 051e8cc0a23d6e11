package member

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
)

func (nf *testNF) startDrain(t *testing.T, retire bool) chan error {
	drained := make(chan error, 1)
	go func() { drained <- nf.Drain(t.Context(), retire) }()
	synctest.Wait()
	return drained
}

func TestDrainSendsNewRequestsAwayAndFinishesTransfers(t *testing.T) {
	for status, retire := range map[int]bool{307: false, 308: true} {
		synctest.Test(t, func(t *testing.T) {
			a, b := startPair(t, nfs.Options{})
			transfer := a.hold(t, "busy")
			drained := a.startDrain(t, retire)
			resp := a.ask(t, sbi.OpActivate, "new", status)
			equal(t, "target", resp.Header.Get(sbi.HeaderTargetNFID), "nfinst=b")
			a.ask(t, sbi.OpUplinkSMS, "busy", 204)
			b.ask(t, sbi.OpUplinkSMS, "busy", 307)
			time.Sleep(time.Minute)
			equal(t, "drained early", len(drained), 0)
			transfer.Release()
			want(t, <-drained, nil)
			b.ask(t, sbi.OpUplinkSMS, "busy", 204)
		})
	}
}

func TestDrainingMemberRedirectsOnlyOnceItsLeaseIsGone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := startPair(t, nfs.Options{})
		a.m.Store.(*route).releaseTakes.Store(int64(time.Second))
		transfer := a.hold(t, "x")
		drained := a.startDrain(t, false)
		transfer.Release()
		a.ask(t, sbi.OpUplinkSMS, "x", 307)
		b.ask(t, sbi.OpUplinkSMS, "x", 204)
		want(t, <-drained, nil)
	})
}

// While the store names the draining member, its peer would send a request straight back.
func TestDrainingMemberOutwaitsAReleaseThatFails(t *testing.T) {
	for _, outage := range []time.Duration{time.Second, time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			a, b := startPair(t, nfs.Options{})
			transfer, began := a.hold(t, "x"), time.Now()
			drained := a.startDrain(t, false)
			a.loseStore()
			defer time.AfterFunc(outage, func() { a.m.Store.(*route).cut.Store(false) }).Stop()
			transfer.Release()
			a.ask(t, sbi.OpUplinkSMS, "x", 307)
			b.ask(t, sbi.OpUplinkSMS, "x", 204)
			if waited := time.Since(began); waited > min(outage, nfs.DefaultLease)+releasePause {
				t.Errorf("the redirect came after %v", waited)
			}
			want(t, <-drained, nil)
		})
	}
}

func TestLastMemberToDrainRedirectsToNobody(t *testing.T) {
	for _, leave := range []func(*testNF){
		func(nf *testNF) { want(t, nf.Drain(context.Background(), false), nil) },
		func(nf *testNF) { nf.Close(); time.Sleep(nfs.DefaultLease + time.Second) },
	} {
		synctest.Test(t, func(t *testing.T) {
			a, b := startPair(t, nfs.Options{})
			leave(a)
			want(t, <-b.startDrain(t, false), nil)
			b.ask(t, sbi.OpActivate, "x", 201)
			equal(t, "Server", b.ask(t, sbi.OpUplinkSMS, "x", 503).Header.Get("server"), "SMSF-b")
		})
	}
}

func TestDrainGivesUpWithItsContext(t *testing.T) {
	nf := startNF(t, "a", nfs.Options{}, Spec[note]{})
	nf.hold(t, "x")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	want(t, nf.Drain(ctx, false), context.Canceled)
}

func TestDirectConsumerWithoutES3XXIsForwarded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var forwarded *sbi.Message
		a, b := startPair(t, nfs.Options{Outgoing: sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
			forwarded = req
			return &sbi.Message{Status: 200}
		})})
		a.hold(t, "x")
		req := &sbi.Message{Method: "POST", Path: sbi.OpUplinkSMS.Path("x"), Body: []byte("ES3XX")}
		equal(t, "with ES3XX", b.ServeSBI(t.Context(), req).Status, 307)
		req.Body = []byte("older")
		equal(t, "without", b.ServeSBI(t.Context(), req).Status, 200)
		equal(t, "sent to", forwarded.Header.Get(sbi.HeaderTargetAPIRoot)+forwarded.Path, "http://a/p"+req.Path)
		equal(t, "body", string(forwarded.Body), "older")
	})
}

func TestBindingIsToTheSetOnlyWhereStateIsShared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared, _ := startPair(t, nfs.Options{})
		lone := startNF(t, "c", nfs.Options{}, Spec[note]{})
		equal(t, "shared", shared.ask(t, sbi.OpActivate, "x", 201).Header.Get(sbi.HeaderBinding), "bl=nf-set; nfinst=a; nfset=set1")
		equal(t, "lone", lone.ask(t, sbi.OpActivate, "x", 201).Header.Get(sbi.HeaderBinding), "bl=nf-instance; nfinst=c; nfset=set1")
	})
}
