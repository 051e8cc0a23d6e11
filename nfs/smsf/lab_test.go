package smsf_test

import (
	"context"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

func TestLabsAMFReportsAPhoneThatComesBack(t *testing.T) {
	l := lab.New(lab.Options{})
	defer l.Close()
	back, subscribed := make(chan smsf.Event, 1), make(chan struct{}, 1)
	peers := openapitest.Watch(t, l)
	nf := smsf.New(smsf.Options{
		Options: nfs.Options{
			InstanceID: instanceID(1), MCC: "001", MNC: "01", APIRoot: sbi.APIRoot{Scheme: "http", Authority: "smsf.test"},
			Outgoing: sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
				resp := peers.ServeSBI(ctx, req)
				if req.Path == "/namf-evts/v1/subscriptions" {
					subscribed <- struct{}{}
				}
				return resp
			}),
		},
		Notify: func(_ context.Context, e smsf.Event) error {
			if e.Kind == smsf.Reachable {
				back <- e
			}
			return nil
		},
	})
	defer nf.Close()
	l.Connect(nf)
	phone := l.AddPhone(lab.Numbered(1))
	if err := phone.Activate(t.Context()); err != nil {
		t.Fatal(err)
	}
	phone.Behave(lab.Behaviour{Unreachable: true})
	Expect(t, nf.ServeSBI(t.Context(), mtRequest(deliver(1))), 504, "UE_NOT_REACHABLE")
	testenv.Eventually(t, "the SMSF has subscribed", func() bool { return len(subscribed) > 0 })
	if len(back) > 0 {
		t.Fatal("a phone that is out of reach was reported")
	}
	phone.Behave(lab.Behaviour{})
	testenv.Eventually(t, "the centre has heard", func() bool { return len(back) > 0 })
	if e := <-back; e.GPSI != phone.GPSI() {
		t.Fatalf("heard %v", e)
	}
}
