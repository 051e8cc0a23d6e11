package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

// steady outlasts a loaded machine, and still lets a test see a failure soon.
var steady = Options{Timeout: 3 * time.Second}

// writers write new records until they are stopped, and remember those that were acknowledged.
type writers struct {
	t       *testing.T
	s       Store
	stop    context.CancelFunc
	running sync.WaitGroup

	mu       sync.Mutex
	written  []Key
	failures []error
}

func startWriters(t *testing.T, s Store) *writers {
	ctx, stop := context.WithCancel(t.Context())
	w := &writers{t: t, s: s, stop: stop}
	t.Cleanup(w.running.Wait)
	for writer := range 4 {
		w.running.Go(func() {
			for i := 0; ctx.Err() == nil; i++ {
				key := Key{"t", fmt.Sprint(writer, "-", i)}
				err := s.Put(context.Background(), key, record(""), Condition{})
				w.mu.Lock()
				if err == nil {
					w.written = append(w.written, key)
				} else {
					w.failures = append(w.failures, err)
				}
				w.mu.Unlock()
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	w.awaitProgress()
	return w
}

func (w *writers) count() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.written)
}

func (w *writers) awaitProgress() {
	w.t.Helper()
	before := w.count()
	testenv.Eventually(w.t, "writes are acknowledged", func() bool { return w.count() > before+100 })
}

// wantNoneLost looks for the records through a store that has seen no fault.
func (w *writers) wantNoneLost(s Store) {
	w.t.Helper()
	w.stop()
	w.running.Wait()
	lost := 0
	for _, key := range w.written {
		r, err := s.Get(w.t.Context(), key)
		if want(w.t, err, nil); r.Version == Absent {
			lost++
		}
	}
	w.t.Logf("%d writes were acknowledged and %d failed", len(w.written), len(w.failures))
	if lost > 0 {
		w.t.Errorf("%d acknowledged writes are lost", lost)
	}
}

func TestPlannedSentinelFailoverLosesNoWrite(t *testing.T) {
	t.Parallel()
	for _, replicas := range []int{1, 2} {
		t.Run(fmt.Sprint(replicas, " replicas"), func(t *testing.T) {
			t.Parallel()
			master := testredis.Start(t)
			for range replicas {
				testredis.StartReplica(t, master)
			}
			sentinel := testredis.StartSentinel(t, master)
			w := startWriters(t, open(t, sentinel.URL()+"?master_set="+testredis.MasterSet, steady))
			sentinel.Await("OK", "SENTINEL FAILOVER "+testredis.MasterSet)
			var promoted string
			testenv.Eventually(t, "the failover has ended", func() bool {
				promoted = strings.Replace(sentinel.Do("SENTINEL GET-MASTER-ADDR-BY-NAME "+testredis.MasterSet), "\n", ":", 1)
				return promoted != master.Address && !strings.Contains(sentinel.Do("SENTINEL MASTER "+testredis.MasterSet), "failover_in_progress")
			})
			w.awaitProgress()
			w.wantNoneLost(open(t, "redis://"+promoted, patient))
		})
	}
}

func TestWriteWaitsForTheReplicaUnlessToldNotTo(t *testing.T) {
	t.Parallel()
	master, key := testredis.Start(t), Key{"t", "x"}
	replica := testredis.StartReplica(t, master)
	careful, hasty := open(t, master.URL(), Options{}), open(t, master.URL(), Options{SkipReplicas: true})
	awaitWrite(t, careful, key, record("replicated"))
	replica.Signal(syscall.SIGSTOP)
	testenv.Eventually(t, "a write is not acknowledged", func() bool {
		return careful.Put(t.Context(), key, record("in doubt"), always) != nil
	})
	kept := record("on the master alone")
	awaitWrite(t, hasty, key, kept)
	awaitRecord(t, careful, key, kept)
	replica.Signal(syscall.SIGCONT)
	awaitWrite(t, careful, key, record("replicated"))
}

func TestLosingOneOfTwoReplicasHoldsNoWrite(t *testing.T) {
	t.Parallel()
	master := testredis.Start(t)
	testredis.StartReplica(t, master)
	second := testredis.StartReplica(t, master)
	w := startWriters(t, open(t, master.URL(), steady))
	second.Kill()
	w.awaitProgress()
	if w.wantNoneLost(w.s); len(w.failures) > 0 {
		t.Errorf("writes failed: %v", w.failures[0])
	}
}

// startService stands for one address whose new connections go to another server after a switchover.
func startService(t *testing.T, target *atomic.Pointer[testredis.Server]) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	want(t, err, nil)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", target.Load().Address)
			if err != nil {
				near.Close()
				continue
			}
			go func() { _, _ = io.Copy(far, near); far.Close() }()
			go func() { _, _ = io.Copy(near, far); near.Close() }()
		}
	}()
	return listener.Addr().String()
}

func TestSwitchoverBehindOneAddressIsFollowed(t *testing.T) {
	t.Parallel()
	old := testredis.Start(t)
	next := testredis.StartReplica(t, old)
	var target atomic.Pointer[testredis.Server]
	target.Store(old)
	w := startWriters(t, open(t, "redis://"+startService(t, &target), steady))
	old.Await("OK", "FAILOVER")
	next.Await("role:master", "INFO replication")
	target.Store(next)
	w.awaitProgress()
	w.wantNoneLost(open(t, next.URL(), patient))
}

// idIn returns an ID whose shard lies with one of the masters of StartCluster.
func idIn(master int) string {
	for i := 0; ; i++ {
		if id := strconv.Itoa(i); shardSlots()[shardOf(Key{ID: id})]*3/clusterSlots == master {
			return id
		}
	}
}

func TestOnlyTheShardsOfAMissingMasterAreRefused(t *testing.T) {
	t.Parallel()
	servers := testredis.StartCluster(t, "cluster-require-full-coverage no")
	missing := clusterSlot("sbiproxy:format") * 3 / clusterSlots
	healthy, other := (missing+1)%3, (missing+2)%3
	servers[missing].Kill()
	s := open(t, servers[healthy].URL(), Options{})
	wantServed := func() {
		t.Helper()
		awaitWrite(t, s, Key{"t", idIn(healthy)}, record(""))
		awaitWrite(t, s, Key{"t", idIn(other)}, record(""))
		want(t, s.Put(t.Context(), Key{"t", idIn(missing)}, record(""), always), ErrUnavailable)
	}
	wantServed()

	for _, i := range []int{healthy, other} {
		servers[i].Await("OK", fmt.Sprintf("CLUSTER DELSLOTSRANGE %d %d", missing*clusterSlots/3, (missing+1)*clusterSlots/3-1))
	}
	servers[other].Signal(syscall.SIGSTOP)
	testenv.Eventually(t, "the paused master fails a call", func() bool {
		_, err := s.Get(t.Context(), Key{"t", idIn(other)})
		return err != nil
	})
	awaitWrite(t, s, Key{"t", idIn(healthy)}, record(""))
	servers[other].Signal(syscall.SIGCONT)
	wantServed()
}

func TestShardIsServedAtEveryStageOfItsMigration(t *testing.T) {
	t.Parallel()
	servers := testredis.StartCluster(t)
	s, id, table := AsBatcher(open(t, servers[0].URL(), patient)), idIn(0), GroupedPrefix+"t"
	items := 0
	use := func() {
		t.Helper()
		lease, r := acquire(t, s, Key{"t", id}, "a"), record("")
		r.Due = noon
		items++
		want(t, s.Apply(t.Context(), &Batch{Release: &lease, Writes: []Write{
			{Key: Key{"t", id}, Record: r, Cond: Condition{AnyVersion: true, Lease: &lease}},
			{Key: Key{table, id + GroupSeparator + strconv.Itoa(items)}, Record: r},
		}}), nil)
		wantRecord(t, s, Key{"t", id}, r)
		page, err := s.List(t.Context(), table, id+GroupSeparator, "", 1000)
		want(t, err, nil)
		due, err := s.Due(t.Context(), table, noon, 1000)
		if want(t, err, nil); len(page.Entries) != items || len(due) != items {
			t.Fatalf("%d items are listed and %d are due, want %d", len(page.Entries), len(due), items)
		}
	}
	for range 5 {
		use()
	}
	migration := testredis.Migrate(shardSlots()[shardOf(Key{ID: id})], servers[0], servers[1])
	for use(); migration.Move(1); {
		use()
	}
	migration.Finish()
	use()
}

func TestClusterFailoverLosesNoWrite(t *testing.T) {
	t.Parallel()
	settings := []string{"cluster-node-timeout 1500", "cluster-require-full-coverage no"}
	servers := testredis.StartCluster(t, settings...)
	replica := testredis.StartClusterReplica(t, servers, servers[0], settings...)
	w := startWriters(t, open(t, servers[0].URL(), steady))

	replica.Await("OK", "CLUSTER FAILOVER")
	servers[0].AwaitSync(replica)
	time.Sleep(2 * checkInterval) // for the store to notice the new replica
	w.awaitProgress()

	replica.Kill()
	servers[0].Await("role:master", "INFO replication")
	awaitWrite(t, w.s, Key{"other", idIn(0)}, record(""))
	w.awaitProgress()
	w.wantNoneLost(open(t, servers[0].URL(), patient))
}

func TestBatchAcrossAClusterIsFinishedAfterItsWriterDies(t *testing.T) {
	t.Parallel()
	servers := testredis.StartCluster(t)
	s := open(t, servers[0].URL(), patient)
	decided, item, r := Key{"t", idIn(0)}, Key{GroupedPrefix + "t", idIn(1) + GroupSeparator + "x"}, record("item")
	// A writer that dies after the deciding commit leaves this.
	intent, err := newIntent(decided, []*Batch{{Writes: []Write{{Key: item, Record: r}}}})
	want(t, err, nil)
	intent.Record.Due = time.Now().Add(time.Hour)
	want(t, AsBatcher(s).Apply(t.Context(), &Batch{Writes: []Write{{Key: decided, Record: record("")}, intent}}), nil)

	restored := NewMemory()
	wantImport(t, restored, export(t, s), false, 1, 0)
	wantRecord(t, restored, item, r)

	intent.Record.Due = time.Now()
	want(t, s.Put(t.Context(), intent.Key, intent.Record, always), nil)
	testenv.Eventually(t, "the intent is gone", func() bool {
		left, err := s.Get(t.Context(), intent.Key)
		return err == nil && left.Version == Absent
	})
	wantRecord(t, s, item, r)
}

func TestFullRedisStillGrantsLeasesAndDrains(t *testing.T) {
	t.Parallel()
	server, key := testredis.Start(t), Key{"t", "x"}
	s := AsBatcher(open(t, server.URL(), patient))
	server.Await("OK", "CONFIG SET maxmemory 1")
	lease := acquire(t, s, key, "a")
	b := Batch{Writes: []Write{{Key: key, Record: record("result")}}, Release: &lease}
	want(t, s.Apply(t.Context(), &b), ErrFull)
	b.Drains = true
	want(t, s.Apply(t.Context(), &b), nil)
	acquire(t, s, key, "b")
}

func TestDueEntriesWithoutARecordAreDropped(t *testing.T) {
	t.Parallel()
	server := testredis.Start(t)
	s := open(t, server.URL(), patient)
	fill(t, s, "t", 2000)
	server.Do(`EVAL "for _, key in ipairs(redis.call('KEYS', '*:r:t:*')) do redis.call('DEL', key) end" 0`)
	late := Record{Version: NewVersion(), Due: noon.Add(time.Hour)}
	want(t, s.Put(t.Context(), Key{"t", "late"}, late, always), nil)
	due, err := s.Due(t.Context(), "t", late.Due, 10)
	tables, failure := s.Tables(t.Context())
	if want(t, errors.Join(err, failure), nil); len(due) != 1 || tables["t"] != 1 {
		t.Errorf("%d records are due and %d are counted, want 1", len(due), tables["t"])
	}
}

func TestMasterIsUsedAloneOnceItsLastReplicaHasStayedAway(t *testing.T) {
	t.Parallel()
	master, key := testredis.Start(t), Key{"t", "x"}
	replica := testredis.StartReplica(t, master)
	s, kept := open(t, master.URL(), Options{}), record("replicated")
	awaitWrite(t, s, key, kept)
	server := s.(*observed).Batcher.(*redis).routes[0].Load()
	lostFor := func(d time.Duration) error {
		server.checking.Lock()
		server.replicas.lost = time.Now().Add(-d)
		server.checking.Unlock()
		return server.check()
	}
	replica.Kill()
	testenv.Eventually(t, "writes are held", func() bool { return errors.Is(server.check(), errReplicaLost) })
	want(t, lostFor(0), errReplicaLost)
	want(t, s.Put(t.Context(), key, record("refused"), always), ErrUnavailable)
	awaitRecord(t, s, key, kept)

	testenv.Eventually(t, "the hold ends", func() bool { return lostFor(replicaGrace) == nil })
	awaitWrite(t, s, key, record("alone"))
	testredis.StartReplica(t, master)
	testenv.Eventually(t, "writes wait for the new replica", func() bool { return server.replicas.needed.Load() == 1 })
}

func TestBatchAcrossAClusterIsNotRepeatedAfterItsWriterDies(t *testing.T) {
	t.Parallel()
	s := open(t, testredis.StartCluster(t)[0].URL(), patient)
	r := s.(*observed).Batcher.(*redis)
	decided, item := Key{"t", idIn(0)}, Key{GroupedPrefix + "t", idIn(1) + GroupSeparator + "x"}
	rest := []*Batch{{Writes: []Write{{Key: item, Record: record("item")}}}}
	intent, err := newIntent(decided, rest)
	want(t, err, nil)
	// The writer makes every write and dies before it deletes the intent. The item is then delivered.
	want(t, r.applyOnce(t.Context(), intent.Record.Version, rest)[0], nil)
	want(t, s.Delete(t.Context(), item, always), nil)
	intent.Record.Due = time.Now()
	want(t, s.Put(t.Context(), intent.Key, intent.Record, always), nil)
	testenv.Eventually(t, "the intent is gone", func() bool {
		left, err := s.Get(t.Context(), intent.Key)
		return err == nil && left.Version == Absent
	})
	wantRecord(t, s, item, Record{})
}
