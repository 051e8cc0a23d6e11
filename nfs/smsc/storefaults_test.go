package smsc_test

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/smsc"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// faultyStore fails once, at the first commit that writes to a table after arm.
type faultyStore struct {
	store.Batcher
	table atomic.Pointer[string]
	// lost leaves that commit unmade, and crash refuses all that follow it.
	lost, crash bool
	down        atomic.Bool
}

func (s *faultyStore) install(o *smsc.Options, _ *smsc.Application) {
	s.Batcher, o.Store = store.AsBatcher(o.Store), s
}

func (s *faultyStore) arm(table string) { s.table.Store(&table) }

func (s *faultyStore) Apply(ctx context.Context, b *store.Batch) error {
	if s.down.Load() {
		return store.ErrUnavailable
	}
	table := s.table.Load()
	if table == nil || !slices.ContainsFunc(b.Writes, func(w store.Write) bool { return strings.Contains(w.Key.Table, *table) }) {
		return s.Batcher.Apply(ctx, b)
	}
	s.table.Store(nil)
	if !s.lost {
		if err := s.Batcher.Apply(ctx, b); err != nil || s.crash {
			s.down.Store(s.crash)
			return err
		}
	}
	return store.ErrUncertain
}

func TestScheduledMessageReachesAnApplicationOnce(t *testing.T) {
	for name, s := range map[string]*faultyStore{"crash": {crash: true}, "unconfirmed": {}, "lost": {lost: true}} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				id := w.send("8000", "once", `"sendAt":"2000-01-01T00:00:10Z"`).ID
				s.arm("inbox")
				sleep(time.Minute)
				w.Close()
				s.down.Store(false)
				w.start()
				sleep(time.Minute)
				w.equal("the fault has come", s.table.Load() == nil, true)
				w.equal("its status", w.statusOf(id), "delivered")
				w.equal("messages", len(w.as("other-token").call(200, "GET", "/v1/events", "").Events), 1)
			}, s.install)
		})
	}
}

func TestScheduledMessageWaitsForRoomInTheInbox(t *testing.T) {
	inWorld(t, func(w *world) {
		id := w.send("8000", "later", `"sendAt":"2000-01-01T00:00:10Z"`).ID
		w.send("8000", "now")
		sleep(20 * time.Second)
		w.equal("its status", w.statusOf(id), "queued")
		w.options.Applications.MaxEvents++
		w.restart()
		sleep(time.Minute)
		w.equal("its status", w.statusOf(id), "delivered")
	}, func(o *smsc.Options, _ *smsc.Application) { o.Applications.MaxEvents = 1 })
}
