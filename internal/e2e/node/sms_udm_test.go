package node_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// The node dies once the UDM has made a change, and before it hears so.
func TestUDMAgreesWithTheStoreAcrossKill9(t *testing.T) {
	l := lab.New(lab.Options{})
	t.Cleanup(l.Close)
	var stall, stalled atomic.Bool
	udm := sbihttp.Start(t, sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		resp := l.UDM.ServeSBI(ctx, req)
		if strings.HasPrefix(req.Path, "/nudm-uecm/") && stall.CompareAndSwap(true, false) {
			stalled.Store(true)
			<-ctx.Done()
		}
		return resp
	}))
	n := testnode.Start(t, noShedding+"sms: {udm: required}\n"+smsSets+lab.SetEntry(sbi.NFTypeUDM, lab.UDMID, "apiRoot: "+udm.APIRoot()))
	l.Connect(sbihttp.Dial(t, n.APIRoot()))
	killDuring := func(request func(context.Context) error) {
		stall.Store(true)
		done := make(chan error)
		go func() { done <- request(t.Context()) }()
		testenv.Eventually(t, "the UDM has made the change", func() bool { return stalled.Swap(false) })
		n.Kill()
		if <-done == nil {
			t.Fatal("the request was answered before the node died")
		}
		n.Start()
		l.Connect(sbihttp.Dial(t, n.APIRoot()))
	}
	phone := l.AddPhone(lab.Numbered(1))
	killDuring(phone.Activate)
	testenv.Eventually(t, "the registration with no context is gone", func() bool { return l.UDM.Registration(phone).SMSF3GPP == "" })

	if err := phone.Activate(t.Context()); err != nil {
		t.Fatal(err)
	}
	killDuring(phone.Deactivate)
	resp := sbihttp.Dial(t, n.APIRoot()).ServeSBI(t.Context(), activation(phone.SUPI, lab.AMFID, ""))
	if got := l.UDM.Registration(phone); resp.Status != 201 || got.SMSF3GPP == "" || got.Subscriptions != 1 {
		t.Fatalf("Activate gave %d, and the UDM has %+v", resp.Status, got)
	}
}

// The first release wrote the folder, with contexts for subscribers 1 to 3 that a UDM
// allowed, and one for subscriber 77 of the local policy.
func TestSMSContextsInAFolderOfTheFirstReleaseAreServed(t *testing.T) {
	l := lab.New(lab.Options{})
	t.Cleanup(l.Close)
	peers, err := l.Listen()
	if err != nil {
		t.Fatal(err)
	}
	sender, byPolicy := l.AddPhone(lab.Numbered(2)), l.AddPhone(lab.Numbered(77))
	n := testnode.New(t)
	folder := filepath.Join(n.Dir, "state")
	unzip(t, "testdata/sms-format1.db.gz", filepath.Join(folder, "state.db"))
	n.Configure(noShedding + "store: " + folder + "\n" + smsSets + peers)
	n.Start()
	l.Connect(sbihttp.Dial(t, n.APIRoot()))
	if err := sender.SendText(t.Context(), lab.SinkNumber, "with no new activation"); err != nil {
		t.Fatal(err)
	}
	testenv.Eventually(t, "the policy's context is registered", func() bool { return l.UDM.Registration(byPolicy).SMSF3GPP != "" })
}

func unzip(t *testing.T, from, to string) {
	t.Helper()
	zipped, err := os.ReadFile(from)
	if err != nil {
		t.Fatal(err)
	}
	reader, err := gzip.NewReader(bytes.NewReader(zipped))
	if err != nil {
		t.Fatal(err)
	}
	content, err := io.ReadAll(reader)
	if err == nil {
		err = os.MkdirAll(filepath.Dir(to), 0o700)
	}
	if err == nil {
		err = os.WriteFile(to, content, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
}
