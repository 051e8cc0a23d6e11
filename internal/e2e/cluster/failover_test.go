package cluster

import (
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testset"
)

// The servers keep nothing on disk, so whatever survives was replicated.
func startLoadOn(t *testing.T, store string) *load {
	return startLoad(t, *seed, testset.Options{
		Store: store, Lease: 2 * shortLease,
		Config: "sms: {tc1: 500ms, tr1n: 2s, tr2n: 2s}\nhealth: {probeInterval: 100ms}\ntimeouts: {request: 2s}",
		Lab:    lab.Options{TC1: 500 * time.Millisecond, TR1M: 2 * time.Second},
	})
}

// noticeReplica is how long a node may take to learn of a new replica.
const noticeReplica = 2 * time.Second

func TestSentinelFailoverLosesAndDuplicatesNothing(t *testing.T) {
	t.Parallel()
	master := testredis.Start(t)
	replica := testredis.StartReplica(t, master)
	sentinel := testredis.StartSentinel(t, master)
	l := startLoadOn(t, sentinel.URL()+"?master_set="+testredis.MasterSet)
	awaitPromotion := func() {
		t.Helper()
		master, replica = replica, master
		sentinel.Await("port\n"+testredis.Port(master.Address), "SENTINEL MASTER "+testredis.MasterSet)
		l.awaitService()
	}
	rejoin := func() {
		t.Helper()
		replica.Await("OK", "REPLICAOF 127.0.0.1 "+testredis.Port(master.Address)) // sooner than Sentinel would
		replica.AwaitSync(master)
		time.Sleep(noticeReplica)
	}
	for round := range *rounds {
		if round > 0 {
			replica.Start()
			rejoin()
		}
		t.Log("a planned failover")
		sentinel.Await("OK", "SENTINEL FAILOVER "+testredis.MasterSet)
		awaitPromotion()
		rejoin()
		t.Log("kill -9 of the master")
		master.Kill()
		awaitPromotion()
	}
	l.settle()
}

func TestClusterFailoverAndReshardingLoseAndDuplicateNothing(t *testing.T) {
	t.Parallel()
	settings := []string{"cluster-node-timeout 2000", "cluster-require-full-coverage no"}
	servers := testredis.StartCluster(t, settings...)
	master, replica := servers[0], testredis.StartClusterReplica(t, servers, servers[0], settings...)
	l := startLoadOn(t, master.URL()+"?addr="+servers[1].Address)
	for round := range *rounds {
		if round > 0 {
			replica.Start()
			replica.AwaitSync(master)
			time.Sleep(noticeReplica)
		}
		t.Log("resharding")
		from, to := servers[1+round%2], servers[2-round%2]
		var migrations []*testredis.Migration
		for _, slot := range from.SlotsInUse() {
			migrations = append(migrations, testredis.Migrate(slot, from, to))
		}
		for range 2 {
			l.awaitService()
			for _, m := range migrations {
				m.Move(2)
			}
		}
		for _, m := range migrations {
			m.Finish()
		}
		l.awaitService()

		t.Log("a planned failover")
		replica.Await("OK", "CLUSTER FAILOVER")
		master, replica = replica, master
		replica.AwaitSync(master)
		time.Sleep(noticeReplica)
		l.awaitService()

		t.Log("kill -9 of a master")
		master.Kill()
		master, replica = replica, master
		master.Await("role:master", "INFO replication")
		l.awaitService()
	}
	l.settle()
}
