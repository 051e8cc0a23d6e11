package testredis

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// StartCluster runs three masters, each with a third of the slots.
func StartCluster(t testing.TB, settings ...string) []*Server {
	t.Helper()
	const masters, slots = 3, 16384
	var servers []*Server
	for i := range masters {
		s := joinCluster(t, servers, settings)
		s.Await("OK", fmt.Sprintf("CLUSTER ADDSLOTSRANGE %d %d", i*slots/masters, (i+1)*slots/masters-1))
		servers = append(servers, s)
	}
	for _, s := range servers {
		s.Await(fmt.Sprint("cluster_slots_ok:", slots), "CLUSTER INFO")
		s.Await("cluster_state:ok", "CLUSTER INFO")
	}
	return servers
}

// MasterSet is the name under which StartSentinel watches its master.
const MasterSet = "state"

// StartSentinel runs a Sentinel that watches a master.
func StartSentinel(t testing.TB, master *Server) *Server {
	t.Helper()
	s := New(t, "sentinel monitor "+MasterSet+" 127.0.0.1 "+Port(master.Address)+" 1",
		"sentinel down-after-milliseconds "+MasterSet+" 1000", "sentinel failover-timeout "+MasterSet+" 3000")
	s.command = append(s.command, "--sentinel")
	s.Start()
	// After a stall of the machine, a Sentinel would refuse to fail over for 30 s.
	s.Await("OK", "SENTINEL DEBUG tilt-period 1000")
	return s
}

func joinCluster(t testing.TB, others []*Server, settings []string) *Server {
	t.Helper()
	bus := Port(testnode.FreeAddress(t))
	s := Start(t, append([]string{"cluster-enabled yes", "cluster-port " + bus}, settings...)...)
	s.Await("OK", fmt.Sprint("CLUSTER SET-CONFIG-EPOCH ", len(others)+1))
	for _, other := range others {
		other.Await("OK", "CLUSTER MEET 127.0.0.1 "+Port(s.Address)+" "+bus)
	}
	return s
}

// ID returns the server's name in its cluster.
func (s *Server) ID() string { return s.Do("CLUSTER MYID") }

// StartClusterReplica adds a replica of master to a cluster, and waits until all know of it.
func StartClusterReplica(t testing.TB, cluster []*Server, master *Server, settings ...string) *Server {
	t.Helper()
	s := joinCluster(t, cluster, settings)
	s.Await("OK", "CLUSTER REPLICATE "+master.ID())
	s.AwaitSync(master)
	for _, other := range cluster {
		other.Await(s.ID(), "CLUSTER REPLICAS "+master.ID())
	}
	return s
}

// StartReplica runs a replica of a master that is in no cluster.
func StartReplica(t testing.TB, master *Server, settings ...string) *Server {
	t.Helper()
	s := Start(t, append([]string{"replicaof 127.0.0.1 " + Port(master.Address)}, settings...)...)
	s.AwaitSync(master)
	return s
}

// AwaitSync waits until the server is a replica of master, and has its data.
func (s *Server) AwaitSync(master *Server) {
	s.t.Helper()
	s.Await("master_link_status:up", "INFO replication")
	master.Await("port="+Port(s.Address)+",state=online", "INFO replication")
}

// SlotsInUse returns the slots in which a server of a cluster has keys.
func (s *Server) SlotsInUse() (slots []int) {
	for key := range strings.SplitSeq(s.Do("KEYS *:tables"), "\n") {
		if slot, err := strconv.Atoi(s.Do("CLUSTER KEYSLOT " + key)); err == nil {
			slots = append(slots, slot)
		}
	}
	return slots
}

// Migration is a slot on its way from one master to another, step by step as
// redis-cli --cluster reshard moves it.
type Migration struct {
	slot     int
	from, to *Server
}

// Migrate starts to move a slot, and moves no key.
func Migrate(slot int, from, to *Server) *Migration {
	from.t.Helper()
	to.Await("OK", fmt.Sprintf("CLUSTER SETSLOT %d IMPORTING %s", slot, from.ID()))
	from.Await("OK", fmt.Sprintf("CLUSTER SETSLOT %d MIGRATING %s", slot, to.ID()))
	return &Migration{slot, from, to}
}

// Move moves up to n keys, and reports whether there was any.
func (m *Migration) Move(n int) bool {
	keys := m.from.Do(fmt.Sprintf("CLUSTER GETKEYSINSLOT %d %d", m.slot, n))
	if keys == "" {
		return false
	}
	command := `MIGRATE 127.0.0.1 ` + Port(m.to.Address) + ` "" 0 5000 KEYS`
	for key := range strings.SplitSeq(keys, "\n") {
		command += fmt.Sprintf(" %q", key)
	}
	if answer := m.from.Do(command); answer != "OK" && answer != "NOKEY" {
		m.from.t.Fatalf("MIGRATE: %s", answer)
	}
	return true
}

// Finish moves the keys that are left, and hands the slot over.
func (m *Migration) Finish() {
	m.from.t.Helper()
	for more := true; more; {
		more = m.Move(10)
	}
	for _, s := range []*Server{m.to, m.from} {
		s.Await("OK", fmt.Sprintf("CLUSTER SETSLOT %d NODE %s", m.slot, m.to.ID()))
	}
}
