package member

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

func TestUpdatesFromTwoMembersAllCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := startPair(t, nfs.Options{})
		a.put(t, "x", note{})
		var wg sync.WaitGroup
		for i := range 20 {
			wg.Go(func() {
				_, err := []*testNF{a, b}[i%2].notes.Update(t.Context(), "x", func(item Item[note]) (*note, error) {
					time.Sleep(time.Microsecond)
					item.Value.Text += "+"
					return item.Value, nil
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		wg.Wait()
		item, _ := a.notes.Get(t.Context(), "x")
		equal(t, "updates", len(item.Value.Text), 20)
		equal(t, "locks left", len(a.notes.updating.locks), 0)
	})
}

func TestUpdateThatDeclinesWritesNothing(t *testing.T) {
	nf := startNF(t, "a", nfs.Options{}, Spec[note]{})
	before, refusal := nf.put(t, "x", note{}), errors.New("refused")
	for returned, wanted := range map[error]error{ErrUnchanged: nil, refusal: refusal} {
		_, err := nf.notes.Update(t.Context(), "x", func(Item[note]) (*note, error) { return nil, returned })
		want(t, err, wanted)
	}
	after, _ := nf.notes.Get(t.Context(), "x")
	equal(t, "version", after.Version, before.Version)
	nf.put(t, "x", note{})
	_, err := nf.notes.Swap(t.Context(), before, nil)
	want(t, err, store.ErrConflict)
}

type countingStore struct {
	store.Store
	reads int
}

func (c *countingStore) Get(ctx context.Context, key store.Key) (store.Record, error) {
	c.reads++
	return c.Store.Get(ctx, key)
}

func TestReadCacheSavesAReadButNeverTrustsAStaleOne(t *testing.T) {
	counted := &countingStore{Store: store.NewMemory()}
	nf, ctx := startNF(t, "a", nfs.Options{Store: counted}, Spec[note]{}), WithReadCache(t.Context())
	extend := func(wanted string, reads int) {
		t.Helper()
		item, err := nf.notes.Update(ctx, "x", func(item Item[note]) (*note, error) {
			if strings.HasSuffix(item.Value.Text, "++") {
				return nil, errors.New("full")
			}
			return &note{Text: item.Value.Text + "+"}, nil
		})
		want(t, err, nil)
		equal(t, "text", item.Value.Text, wanted)
		equal(t, "reads", counted.reads, reads)
	}
	nf.put(t, "x", note{Text: "a"})
	_, err := nf.notes.Get(ctx, "x")
	want(t, err, nil)
	extend("a+", 1)
	extend("a++", 1)
	nf.put(t, "x", note{Text: "b"})
	extend("b+", 2)
	nf.put(t, "x", note{Text: "c"})
	extend("c+", 3)
}

func TestOlderFormatsAreReadAndLaterOnesRefused(t *testing.T) {
	o := nfs.Options{Store: store.NewMemory()}
	older := startNF(t, "a", o, Spec[note]{})
	newer := startNF(t, "b", o, Spec[note]{
		Format: 2,
		Append: func(data []byte, n *note) []byte { return append(data, n.Text...) },
		Decode: func(format byte, data []byte, n *note) error {
			n.Text = fmt.Sprintf("%d %.7s", format, data)
			return nil
		},
	})
	older.put(t, "old", note{})
	newer.put(t, "new", note{Text: "text"})
	items, _, err := newer.notes.List(t.Context(), "", "", 10)
	want(t, err, nil)
	equal(t, "values", items[0].Value.Text+", "+items[1].Value.Text, `2 text, 1 {"Text"`)
	if _, err := older.notes.Get(t.Context(), "new"); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %v", err)
	}
}

func TestExpiredRecordIsGoneAndThenRemoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nf := startNF(t, "a", nfs.Options{}, Spec[note]{})
		nf.put(t, "x", note{Expires: time.Now().Add(time.Minute + time.Millisecond)})
		time.Sleep(time.Minute)
		item, _ := nf.notes.Get(t.Context(), "x")
		equal(t, "there before its time", item.Value != nil, true)
		time.Sleep(time.Millisecond)
		item, _ = nf.notes.Get(t.Context(), "x")
		equal(t, "there after its time", item.Value != nil, false)
		time.Sleep(time.Second)
		tables, _ := nf.m.Store.Tables(t.Context())
		equal(t, "tables with records", len(tables), 0)
	})
}

func TestOperatorSeesViews(t *testing.T) {
	nf := startNF(t, "a", nfs.Options{}, Spec[note]{View: func(n *note) any { return len(n.Text) }})
	nf.put(t, "x", note{Text: "secret"})
	nf.put(t, "y", note{})
	equal(t, "collections", fmt.Sprint(nf.Collections()), "[notes]")
	page, next, err := nf.List(t.Context(), "notes", "", "", 1)
	equal(t, "first page", fmt.Sprint(page, next, err), "[{x 6}]x<nil>")
	one, _ := nf.Lookup(t.Context(), "notes", "y")
	equal(t, "lookup", one, nfs.Context{ID: "y", Value: 0})
	_, err = nf.Lookup(t.Context(), "notes", "z")
	want(t, err, nfs.ErrNotFound)
	_, _, err = nf.List(t.Context(), "other", "", "", 1)
	want(t, err, nfs.ErrNotFound)
}

// A proxy repeats a request after a 503, so a write that may have happened must not get one.
func TestStoreErrorsBecomeProblems(t *testing.T) {
	m := New(sbi.NFTypeNEF, nfs.Options{})
	for err, status := range map[error]int{
		store.ErrUnavailable: 503, store.ErrLeaseLost: 503, store.ErrUncertain: 500, store.ErrFull: 500,
		errors.New("unforeseen"): 500, sbi.Problemf(404, "", "own"): 404,
	} {
		resp := m.Fail(&sbi.Message{}, fmt.Errorf("%w: at db.internal", err))
		equal(t, err.Error(), resp.Status, status)
		equal(t, "address shown", strings.Contains(string(resp.Body), "db.internal"), false)
		equal(t, "no-retry", resp.Header.ResponseInfo().NoRetry, errors.Is(err, store.ErrUncertain))
	}
}
