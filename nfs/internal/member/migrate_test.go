package member

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// splitting converts a note by moving its text to a record of another table.
var splitting = Spec[note]{Format: 2, Migrate: func(_ context.Context, tx *Tx, id string, _ byte, data []byte) (*note, error) {
	var old note
	err := json.Unmarshal(data, &old)
	tx.Add(Step{}, store.Write{Key: store.Key{Table: "moved", ID: id}, Record: store.Record{Value: []byte(old.Text), Version: store.NewVersion()}})
	return &note{Text: "converted"}, err
}}

func putRaw(t *testing.T, s store.Store, table, id, value string, due time.Time) {
	t.Helper()
	record := store.Record{Value: []byte(value), Version: store.NewVersion(), Due: due}
	want(t, s.Put(t.Context(), store.Key{Table: table, ID: id}, record, store.Condition{AnyVersion: true}), nil)
}

func records(t *testing.T, s store.Store, table string) int {
	t.Helper()
	tables, err := s.Tables(t.Context())
	want(t, err, nil)
	return tables[table]
}

// mortal fails every batch after a number of them, as a node does that is killed.
type mortal struct {
	store.Batcher
	left, lists atomic.Int32
}

func (m *mortal) Apply(ctx context.Context, b *store.Batch) error {
	if m.left.Add(-1) < 0 {
		return store.ErrUnavailable
	}
	return m.Batcher.Apply(ctx, b)
}

func (m *mortal) List(ctx context.Context, table, prefix, cursor string, limit int) (store.Page, error) {
	m.lists.Add(1)
	return m.Batcher.List(ctx, table, prefix, cursor, limit)
}

func TestMigrationGoesOnAfterAKillAndIsNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &mortal{Batcher: store.AsBatcher(store.NewMemory())}
		for i := range 1000 {
			putRaw(t, s, "smsf.notes", strconv.Itoa(i), "\x01"+`{"Text":"old"}`, time.Time{})
		}
		putRaw(t, s, "smsf.notes", "damaged", "\x01{", time.Time{})
		for _, batches := range []int32{300, 1000, 0} {
			s.left.Store(batches)
			s.lists.Store(0)
			nf := startNF(t, "a", nfs.Options{Store: s}, splitting)
			synctest.Wait()
			nf.Close()
			if batches == 300 {
				equal(t, "records converted before the kill", records(t, s, "moved"), 300)
			}
		}
		equal(t, "records converted", records(t, s, "moved"), 1000)
		equal(t, "listings at the last start", s.lists.Load(), 0)
	})
}

func TestMigrationWaitsForMembersOfTheEarlierFormat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &route{Store: store.NewMemory()}
		until, _ := json.Marshal(time.Now().Add(time.Minute))
		putRaw(t, s, store.RosterTable, sbi.NFTypeSMSF, fmt.Sprintf("\x01"+`[{"instanceId":"old","apiRoot":"http://old","until":%s}]`, until), time.Time{})
		putRaw(t, s, "smsf.notes", "read", "\x01{}", time.Time{})
		putRaw(t, s, "smsf.notes", "idle", "\x01{}", time.Now())
		nf := startNF(t, "a", nfs.Options{Store: s}, splitting)
		item, err := nf.notes.Get(t.Context(), "read")
		want(t, err, nil)
		equal(t, "text", item.Value.Text, "converted")
		time.Sleep(59 * time.Second)
		equal(t, "records converted beside the old member", records(t, s, "moved"), 1)
		time.Sleep(10 * time.Second)
		equal(t, "records converted after it", records(t, s, "moved"), 2)

		// A draining member is off the roster, and may still store work.
		putRaw(t, s, "smsf.notes", "late", "\x01{}", time.Now())
		time.Sleep(2 * sharedPoll)
		equal(t, "records converted at last", records(t, s, "moved"), 3)
	})
}

func TestRecordsThatCannotBeReadHoldUpNoOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := store.NewMemory()
		nf := startNF(t, "a", nfs.Options{Store: s}, Spec[note]{})
		for i := range 2 * expiryBatch {
			putRaw(t, s, "smsf.notes", strconv.Itoa(i), "\x09later", time.Now())
			nf.put(t, fmt.Sprint("brief", i), note{Expires: time.Now().Add(time.Millisecond)})
		}
		nf.put(t, "lasting", note{})
		time.Sleep(2 * localPoll)
		equal(t, "records", records(t, s, "smsf.notes"), 2*expiryBatch+1)
		items, _, err := nf.notes.List(t.Context(), "", "", 1000)
		want(t, err, nil)
		equal(t, "records listed", len(items), 1)
	})
}

func TestLaterFieldsSurviveARewrite(t *testing.T) {
	type inner struct {
		Known int `json:"known,omitempty"`
	}
	type embedded struct{ Promoted string }
	type outer struct {
		embedded
		Cleared string `json:"cleared,omitempty"`
		Kept    *inner `json:"kept,omitempty"`
		Removed *inner `json:"removed,omitempty"`
	}
	m := New(sbi.NFTypeNEF, nfs.Options{})
	table := NewTable(m, Spec[outer]{Name: "t"})
	putRaw(t, m.Store, "nef.t", "x", "\x01"+`{"Promoted":"a","cleared":"b","kept":{"known":1,"new":[1]},"removed":{"new":2},"new":{"a":null}}`, time.Time{})
	_, err := table.Update(t.Context(), "x", func(item Item[outer]) (*outer, error) {
		return &outer{embedded: embedded{"c"}, Kept: &inner{}}, nil
	})
	want(t, err, nil)
	record, _ := m.Store.Get(t.Context(), store.Key{Table: "nef.t", ID: "x"})
	equal(t, "the record", string(record.Value[1:]), `{"Promoted":"c","kept":{"new":[1]},"new":{"a":null}}`)
}

func TestNoPeerIsCalledInsideAnUpdate(t *testing.T) {
	nf := startNF(t, "a", nfs.Options{Outgoing: sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
		return &sbi.Message{Status: 204}
	})}, Spec[note]{})
	call := func() int { return nf.m.Call(t.Context(), &sbi.Message{}).Status }
	check := func() error {
		beside := make(chan int)
		go func() { beside <- call() }()
		equal(t, "a call on another goroutine", <-beside, 204)
		equal(t, "a call inside", call(), 500)
		return ErrUnchanged
	}
	_, err := nf.notes.Update(t.Context(), "x", func(Item[note]) (*note, error) { return nil, check() })
	want(t, errors.Join(err, nf.m.Transact(t.Context(), func(*Tx) error { return check() })), nil)
	equal(t, "a call afterwards", call(), 204)
}
