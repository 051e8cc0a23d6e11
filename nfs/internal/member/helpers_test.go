package member

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// The tests run in synctest bubbles, where leases and polls cost no real time.
func TestMain(m *testing.M) { testenv.RunWithoutLeaks(m) }

type note struct {
	Text    string
	Expires time.Time
}

// route is one member's way to a store in memory that several share.
type route struct {
	store.Store
	cut          atomic.Bool
	releaseTakes atomic.Int64
}

func (r *route) Shared() bool { return true }

func (r *route) Renew(ctx context.Context, leases []store.Lease, ttl time.Duration) []error {
	if !r.cut.Load() {
		return r.Store.Renew(ctx, leases, ttl)
	}
	errs := make([]error, len(leases))
	for i := range errs {
		errs[i] = store.ErrUnavailable
	}
	return errs
}

func (r *route) Release(ctx context.Context, lease store.Lease) error {
	if r.cut.Load() {
		return store.ErrUnavailable
	}
	time.Sleep(time.Duration(r.releaseTakes.Load()))
	return r.Store.Release(ctx, lease)
}

// testNF holds the SUPI of a POST for as long as it takes to answer 204.
type testNF struct {
	nfs.NF
	m     *Member
	notes *Table[note]
}

func startNF(t *testing.T, name string, o nfs.Options, spec Spec[note]) *testNF {
	o.InstanceID, o.SetID, o.APIRoot = name, "set1", sbi.APIRoot{Scheme: "http", Authority: name, Prefix: "/p"}
	spec.Name = "notes"
	spec.Expires = func(n *note) time.Time { return n.Expires }
	nf := &testNF{m: New(sbi.NFTypeSMSF, o)}
	nf.notes = NewTable(nf.m, spec)
	nf.NF = nf.m.Start(Service{
		Handler: sbi.HandlerFunc(nf.serve),
		ES3XX:   func(_ context.Context, req *sbi.Message) bool { return string(req.Body) == "ES3XX" },
	})
	t.Cleanup(nf.Close)
	return nf
}

func (nf *testNF) serve(ctx context.Context, req *sbi.Message) *sbi.Message {
	if req.Method == "PUT" {
		return &sbi.Message{Status: 201}
	}
	hold, _, err := nf.notes.Hold(ctx, sbi.Classify(req.Method, req.Path).Key)
	if err != nil {
		return nf.m.Fail(req, err)
	}
	hold.Release()
	return &sbi.Message{Status: 204}
}

// startPair returns two members that know each other.
func startPair(t *testing.T, o nfs.Options) (a, b *testNF) {
	shared := store.NewMemory()
	o.Store = &route{Store: shared}
	a = startNF(t, "a", o, Spec[note]{})
	o.Store = &route{Store: shared}
	b = startNF(t, "b", o, Spec[note]{})
	time.Sleep(nfs.DefaultLease / 2)
	return a, b
}

func (nf *testNF) loseStore() { nf.m.Store.(*route).cut.Store(true) }

func (nf *testNF) hold(t *testing.T, id string) *Hold {
	t.Helper()
	hold, _, err := nf.notes.Hold(t.Context(), id)
	want(t, err, nil)
	return hold
}

func (nf *testNF) put(t *testing.T, id string, n note) Item[note] {
	t.Helper()
	item, err := nf.notes.Put(t.Context(), id, &n)
	want(t, err, nil)
	return item
}

// ask sends a request through an SCP and checks the status.
func (nf *testNF) ask(t *testing.T, op *sbi.Operation, supi string, status int) *sbi.Message {
	t.Helper()
	resp := nf.ServeSBI(t.Context(), &sbi.Message{Method: op.Method, Path: op.Path(supi), Header: sbi.Header{{Name: "via", Value: "2.0 SCP-x"}}})
	if resp.Status != status {
		t.Fatalf("%s of %s got %d %s, want %d", op.Name, supi, resp.Status, resp.Body, status)
	}
	return resp
}

func want(t *testing.T, got, wanted error) {
	t.Helper()
	if !errors.Is(got, wanted) {
		t.Fatalf("got error %v, want %v", got, wanted)
	}
}

func equal[T comparable](t *testing.T, what string, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Fatalf("%s: got %v, want %v", what, got, wanted)
	}
}
