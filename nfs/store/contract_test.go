package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

// patient keeps a loaded machine from looking like a failed server.
var patient = Options{Timeout: 20 * time.Second}

var (
	always = Condition{AnyVersion: true}
	noon   = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
)

func open(t testing.TB, location string, o Options) Store {
	t.Helper()
	s, err := Open(location, o)
	want(t, err, nil)
	t.Cleanup(func() { want(t, s.Close(), nil) })
	return s
}

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func want(t failer, got, wanted error) {
	t.Helper()
	if !errors.Is(got, wanted) {
		t.Fatalf("got error %v, want %v", got, wanted)
	}
}

func record(value string) Record { return Record{Value: []byte(value), Version: NewVersion()} }

func same(a, b Record) bool {
	return a.Version == b.Version && bytes.Equal(a.Value, b.Value) && a.Due.Equal(b.Due)
}

func wantRecord(t *testing.T, s Store, key Key, wanted Record) {
	t.Helper()
	got, err := s.Get(t.Context(), key)
	if err != nil || !same(got, wanted) {
		t.Fatalf("got %.80v, %v; want %.80v", got, err, wanted)
	}
}

func TestEveryStoreKeepsTheContract(t *testing.T) {
	locations := map[string]func(*testing.T) string{
		"memory": func(*testing.T) string { return "memory" },
		"folder": func(t *testing.T) string { return t.TempDir() },
		"redis":  func(t *testing.T) string { return testredis.Start(t).URL() + "/3" },
		"redis with TLS and a password": func(t *testing.T) string {
			address, identity, trust := startSecureRedis(t)
			return "rediss://:s%2Fcret@" + address + identity + trust
		},
		"sentinel": func(t *testing.T) string {
			return testredis.StartSentinel(t, testredis.Start(t)).URL() + "?master_set=" + testredis.MasterSet
		},
		"cluster": func(t *testing.T) string { return testredis.StartCluster(t)[0].URL() },
	}
	for name, location := range locations {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := open(t, location(t), patient)
			t.Run("agrees with a map", func(t *testing.T) { agreesWithAMap(t, s) })
			t.Run("batches agree with a map", func(t *testing.T) { batchesAgreeWithAMap(t, AsBatcher(s)) })
			t.Run("loses no update", func(t *testing.T) { losesNoUpdate(t, s) })
			t.Run("pages", func(t *testing.T) { pages(t, s) })
			t.Run("due", func(t *testing.T) { reportsDueRecords(t, s) })
			t.Run("leases", func(t *testing.T) { leasesExcludeAndFence(t, s) })
			t.Run("leases run out", func(t *testing.T) { leasesRunOut(t, s) })
			t.Run("bounds", func(t *testing.T) { keepsBounds(t, s) })
			t.Run("closed", func(t *testing.T) {
				want(t, s.Close(), nil)
				_, err := s.Get(t.Context(), Key{"t", "x"})
				want(t, err, ErrUnavailable)
				want(t, s.Put(t.Context(), Key{"t", "x"}, record(""), always), ErrUnavailable)
			})
		})
	}
}

func listAll(t failer, list func(cursor string) (Page, error)) (entries []Entry) {
	t.Helper()
	for cursor := ""; ; {
		page, err := list(cursor)
		want(t, err, nil)
		if entries, cursor = append(entries, page.Entries...), page.Next; cursor == "" {
			return entries
		}
	}
}

func agreesWithAMap(t *testing.T, s Store) {
	ctx, model := t.Context(), map[string]Record{}
	awkward := []string{"a", "b", "/", ":", "{", "}", "\x00", "\xff", "é"}
	text := func(least int) *rapid.Generator[string] {
		return rapid.Map(rapid.SliceOfN(rapid.SampledFrom(awkward), least, 2), func(s []string) string { return strings.Join(s, "") })
	}
	// The table and the model live on from one case to the next.
	step := func(t *rapid.T) {
		id := text(1).Draw(t, "id")
		cond := rapid.SampledFrom([]Condition{{}, always, {Version: model[id].Version}, {Version: 2}}).Draw(t, "condition")
		var err error
		var next Record
		if rapid.IntRange(0, 3).Draw(t, "kind") == 0 {
			err = s.Delete(ctx, Key{"model", id}, cond)
		} else {
			next = record(text(0).Draw(t, "value"))
			next.Due = rapid.SampledFrom([]time.Time{{}, noon, noon.Add(time.Millisecond)}).Draw(t, "due")
			err = s.Put(ctx, Key{"model", id}, next, cond)
		}
		if !cond.AnyVersion && cond.Version != model[id].Version {
			want(t, err, ErrConflict)
		} else if want(t, err, nil); next.Version == Absent {
			delete(model, id)
		} else {
			model[id] = next
		}
		if got, err := s.Get(ctx, Key{"model", id}); err != nil || !same(got, model[id]) {
			t.Fatalf("got %v, %v; want %v", got, err, model[id])
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		step(t)
		step(t)
		prefix := text(0).Draw(t, "prefix")
		var listed, due []string
		for _, id := range slices.Sorted(maps.Keys(model)) {
			if strings.HasPrefix(id, prefix) {
				listed = append(listed, id)
			}
			if model[id].Due.Equal(noon) {
				due = append(due, id)
			}
		}
		entries := listAll(t, func(cursor string) (Page, error) { return s.List(ctx, "model", prefix, cursor, 20) })
		if !slices.EqualFunc(entries, listed, func(e Entry, id string) bool { return e.ID == id && same(e.Record, model[id]) }) {
			t.Fatalf("listed %v, want %q", entries, listed)
		}
		if got, err := s.Due(ctx, "model", noon, 1000); err != nil || !slices.Equal(slices.Sorted(slices.Values(got)), due) {
			t.Fatalf("due are %q, %v; want %q", got, err, due)
		}
		if counts, err := s.Tables(ctx); err != nil || counts["model"] != len(model) {
			t.Fatalf("counted %v, %v; want %d", counts, err, len(model))
		}
	})
}

func losesNoUpdate(t *testing.T, s Store) {
	const writers, each = 8, 10
	key := Key{"counter", "n"}
	var wg sync.WaitGroup
	for range writers {
		wg.Go(func() {
			for done := 0; done < each; {
				old, err := s.Get(t.Context(), key)
				if err == nil {
					err = s.Put(t.Context(), key, record(string(old.Value)+"+"), Condition{Version: old.Version})
				}
				if err == nil {
					done++
				} else if !errors.Is(err, ErrConflict) {
					t.Error(err)
					return
				}
			}
		})
	}
	wg.Wait()
	if got, _ := s.Get(t.Context(), key); len(got.Value) != writers*each {
		t.Errorf("counted %d, want %d", len(got.Value), writers*each)
	}
}

// fill writes records at once, the i-th due i seconds after noon, and returns their IDs in order.
func fill(t testing.TB, s Store, table string, n int) []string {
	ids := make([]string, n)
	var wg sync.WaitGroup
	for i := range ids {
		ids[i] = fmt.Sprintf("imsi-%015d", i)
		wg.Go(func() {
			r := Record{binary.AppendUvarint(nil, uint64(i)), NewVersion(), noon.Add(time.Duration(i) * time.Second)}
			if err := s.Put(t.Context(), Key{table, ids[i]}, r, Condition{}); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	return ids
}

func pages(t *testing.T, s Store) {
	ids := fill(t, s, "pages", 1500)
	for _, limit := range []int{37, 700, 1500, 5000} {
		entries := listAll(t, func(cursor string) (Page, error) {
			page, err := s.List(t.Context(), "pages", "imsi-", cursor, limit)
			if len(page.Entries) > limit {
				t.Errorf("a page has %d entries, over the limit of %d", len(page.Entries), limit)
			}
			return page, err
		})
		if !slices.EqualFunc(entries, ids, func(e Entry, id string) bool { return e.ID == id }) {
			t.Errorf("pages of %d gave %d entries, or not in order", limit, len(entries))
		}
	}
}

func reportsDueRecords(t *testing.T, s Store) {
	ctx, ids := t.Context(), fill(t, s, "due", 800)
	wantDue := func(after time.Duration, limit int, wanted []string) {
		t.Helper()
		if got, err := s.Due(ctx, "due", noon.Add(after), limit); err != nil || !slices.Equal(got, wanted) {
			t.Fatalf("due are %v, %v; want %v", got, err, wanted)
		}
	}
	wantDue(-time.Millisecond, 10, nil)
	wantDue(2*time.Second, 10, ids[:3])
	wantDue(time.Hour, 5, ids[:5])

	for _, id := range ids[:797] {
		acquire(t, s, Key{"due", id}, "a")
	}
	wantDue(time.Hour, 5, ids[797:])

	early := Record{Version: NewVersion(), Due: noon.Add(time.Microsecond)}
	want(t, s.Put(ctx, Key{"due", "between"}, early, always), nil)
	wantDue(0, 5, nil)
	wantDue(time.Millisecond, 5, []string{"between"})
}

func acquire(t *testing.T, s Store, key Key, holder string) Lease {
	t.Helper()
	lease := Lease{key, holder, NewVersion()}
	if got, _, err := s.Acquire(t.Context(), lease, time.Hour); err != nil || got != holder {
		t.Fatalf("the lease went to %q, %v; want %q", got, err, holder)
	}
	return lease
}

func leasesExcludeAndFence(t *testing.T, s Store) {
	ctx, key, stored := t.Context(), Key{"leased", "x"}, record("stored")
	first := acquire(t, s, key, "a")
	want(t, s.Put(ctx, key, stored, Condition{Lease: &first}), nil)
	want(t, s.Put(ctx, Key{"another", "x"}, stored, Condition{Lease: &first}), nil)
	want(t, s.Put(ctx, Key{"leased", "y"}, stored, Condition{Lease: &first}), ErrInvalid)
	if holder, _, err := s.Acquire(ctx, Lease{key, "b", NewVersion()}, time.Hour); err != nil || holder != "a" {
		t.Fatalf("the holder is %q, %v; want a", holder, err)
	}

	restarted := Lease{key, "a", NewVersion()}
	if holder, got, err := s.Acquire(ctx, restarted, time.Hour); err != nil || holder != "a" || !same(got, stored) {
		t.Fatalf("the same holder got %q, %v, %v", holder, got, err)
	}
	want(t, s.Put(ctx, key, record("stale"), Condition{AnyVersion: true, Lease: &first}), ErrLeaseLost)
	want(t, s.Delete(ctx, key, Condition{AnyVersion: true, Lease: &first}), ErrLeaseLost)
	wantRecord(t, s, key, stored)
	want(t, s.Release(ctx, first), nil)
	errs := s.Renew(ctx, []Lease{first, restarted}, time.Hour)
	want(t, errs[0], ErrLeaseLost)
	want(t, errs[1], nil)

	want(t, s.Release(ctx, restarted), nil)
	acquire(t, s, key, "b")
}

func leasesRunOut(t *testing.T, s Store) {
	ctx, key := t.Context(), Key{"leased", "brief"}
	frozen := acquire(t, s, key, "a")
	want(t, s.Renew(ctx, []Lease{frozen}, 20*time.Millisecond)[0], nil)
	testenv.Eventually(t, "the lease passes on", func() bool {
		holder, _, _ := s.Acquire(ctx, Lease{key, "b", NewVersion()}, 20*time.Millisecond)
		return holder == "b"
	})
	want(t, s.Put(ctx, key, record("late"), Condition{Lease: &frozen}), ErrLeaseLost)
	want(t, s.Renew(ctx, []Lease{frozen}, time.Hour)[0], ErrLeaseLost)
	testenv.Eventually(t, "a lease that was never renewed passes on", func() bool {
		holder, _, _ := s.Acquire(ctx, Lease{key, "c", NewVersion()}, time.Hour)
		return holder == "c"
	})
}

func keepsBounds(t *testing.T, s Store) {
	ctx, longest, value := t.Context(), Key{"bounds", strings.Repeat("i", 1024)}, make([]byte, 8<<20+1)
	largest := Record{Value: value[:8<<20], Version: NewVersion()}
	want(t, s.Put(ctx, longest, largest, always), nil)
	want(t, s.Put(ctx, longest, Record{Value: value, Version: 1}, always), ErrInvalid)
	wantRecord(t, s, longest, largest)
	want(t, s.Put(ctx, longest, Record{}, always), ErrInvalid)
	for _, key := range []Key{{"bounds", longest.ID + "i"}, {"bounds", ""}, {"", "x"}, {"a:b", "x"}} {
		want(t, s.Put(ctx, key, record(""), always), ErrInvalid)
		wantRecord(t, s, key, Record{})
	}
}
