package nef_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
	"github.com/sbiproxy/sbiproxy/nfs/smf"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// The files in testdata were written by the first release, which was killed while
// the application and an SMF were down. Never make them again. They hold:
//
//	m1        three uplink packets and a test notification; four downlink packets, of
//	          which "stale" expires before the device wakes; a duration of two hours
//	m2        a packet in flight, and one behind it
//	fleet     a group delivery that has reached "awake" and waits for m4
//	m5        a StatusNotify
//	the SMF   an active session, one being released, and a released one's rate status
var fixturesWritten = time.Date(2026, 12, 21, 4, 42, 10, 0, time.UTC)

func fixture(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	if err == nil && strings.HasSuffix(name, ".gz") {
		var r io.Reader
		if r, err = gzip.NewReader(bytes.NewReader(data)); err == nil {
			data, err = io.ReadAll(r)
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func fixtureIn(t *testing.T, name, as string) (dir string) {
	dir = t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, as), fixture(t, name), 0o600); err != nil {
		t.Fatal(err)
	}
	return dir
}

func restoredBackup(t *testing.T) store.Store { return restoredInto(t, store.NewMemory()) }

func restoredInto(t *testing.T, s store.Store) store.Store {
	if _, _, err := store.Import(t.Context(), s, bytes.NewReader(fixture(t, "format1.jsonl")), false); err != nil {
		t.Fatal(err)
	}
	return s
}

func opened(t *testing.T, location string) store.Store {
	s, err := store.Open(location, store.Options{Timeout: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

// upgrade starts the NEF and an SMF on a store, with the world's peers in place of those that it names.
func (w *world) upgrade(s store.Store, core *nftest.Peers) *smf.SMF {
	w.Close()
	dial := w.options.Dial
	if dial == nil {
		dial = func(ctx context.Context, address string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", address)
		}
	}
	w.options.Dial = func(ctx context.Context, _ string) (net.Conn, error) {
		return dial(ctx, w.app.Listener.Addr().String())
	}
	w.options.Store, w.options.Outgoing = s, core
	w.clock.Skip(max(fixturesWritten.Sub(w.clock.Now()), 0))
	w.start()
	sessions := smf.New(smf.Options{Options: w.options.Options})
	w.Cleanup(sessions.Close)
	return sessions
}

// expectAllOfFormat1 lets time pass until all that the fixtures hold has been dealt with.
func (w *world) expectAllOfFormat1(sessions *smf.SMF, core *nftest.Peers) {
	w.expect(w.call("GET", w.api+"/configurations", ""), 200, meter, "m2@", fleet, encoded("second"), encoded("to all"))
	w.clock.Skip(10 * time.Minute)
	testenv.Eventually(w, "the SMF has only its active session and the rate status", func() bool {
		w.clock.Advance(time.Second)
		left, _, _ := sessions.List(w.Context(), "sessions", "", "", 10)
		return len(left) == 2 && len(core.Calls("/c2/release")) > 0
	})
	w.clock.Skip(time.Hour)
	w.settle()
	var sent []string
	for _, call := range core.Calls(toSMF) {
		sent = append(sent, strings.Split(call.Path, "/")[4]+":"+binaryPart(call))
	}
	slices.SortStableFunc(sent, func(a, b string) int { return strings.Compare(a[:2], b[:2]) })
	w.equal("the Delivers", sent, "[m1:first m1:second m1:third m2:behind m4:to all]")
	w.equal("the StatusNotifies", len(core.Calls(statusNotify)) > 0, true)

	seen := map[string]bool{}
	notes := slices.DeleteFunc(w.app.received(), func(r request) (repeat bool) {
		key := r.Header.Get("idempotency-key")
		repeat, seen[key] = seen[key], true
		return repeat
	})
	news := told(notes)
	w.equal("the news", sorted(news), []string{"", "", "FAILURE", "FAILURE_TIMEOUT", success, success, success, success, "up 1", "up 2", "up 3"})
	w.equal("the uplink", slices.DeleteFunc(news, func(s string) bool { return !strings.HasPrefix(s, "up") }), "[up 1 up 2 up 3]")
	group := slices.IndexFunc(notes, func(r request) bool { return bytes.Contains(r.Body, []byte("gmdResults")) })
	w.holds(notes[group].Body, `awake@example.net","deliveryStatus":"`+success, `m4@example.net","deliveryStatus":"`+success)

	before := len(w.app.received())
	w.clock.Skip(time.Hour)
	w.holds(w.awaitWhile(time.Second, w.app, before+1)[before].Body, meter, "TERMINATED")
}

func scriptedCore() *nftest.Peers {
	core := new(nftest.Peers)
	core.Answer("", nftest.JSON(204, ""))
	return core
}

func TestWhatTheFirstReleaseStoredIsAllCarriedOut(t *testing.T) {
	for name, load := range map[string]func(*testing.T) store.Store{
		"backup": restoredBackup,
		"folder": func(t *testing.T) store.Store { return opened(t, fixtureIn(t, "format1.db.gz", "state.db")) },
		"backup in Redis Cluster": func(t *testing.T) store.Store {
			return restoredInto(t, opened(t, testredis.StartCluster(t)[0].URL()))
		},
		"redis": func(t *testing.T) store.Store {
			return opened(t, testredis.Start(t, "dir "+fixtureIn(t, "format1.rdb.gz", "dump.rdb")).URL())
		},
	} {
		t.Run(name, func(t *testing.T) {
			w, core := newWorld(t), scriptedCore()
			w.options.Lease = 24 * time.Hour // since the clock jumps
			w.expectAllOfFormat1(w.upgrade(load(t), core), core)
		})
	}
}

// The node dies after each number of writes in turn, until one run has converted all.
func TestAMigrationThatIsKilledLosesAndRepeatsNothing(t *testing.T) {
	for writes, done := int32(1), false; !done && !t.Failed(); writes++ {
		t.Run(strconv.Itoa(int(writes)), func(t *testing.T) {
			inBubble(t, func(b bubble) {
				s := restoredBackup(b.T)
				dying := &faultyStore{Batcher: store.AsBatcher(s), downAfter: writes}
				// A Deliver is left out, whose outcome a kill would make unknown.
				b.options.Applications = []nef.Application{{ID: "app", Token: "t", DNN: "none"}}
				sessions := b.upgrade(dying, b.core)
				idle()
				sessions.Close()
				b.Close()
				wait(time.Minute) // for the leases that it could not release
				counts, _ := s.Tables(b.Context())
				done = counts[store.MigrationsTable] == 2
				b.options.Applications = nil
				sessions = b.upgrade(s, b.core)
				b.expectAllOfFormat1(sessions, b.core)
			})
		})
	}
}
