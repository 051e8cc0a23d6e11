package store

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

// startSecureRedis runs a server that wants the password "s/cret" and a client
// certificate. It returns the URL parameters that give one, and that which trusts the server.
func startSecureRedis(t *testing.T) (address, identity, trust string) {
	authority := testpki.New(t)
	own, client := authority.Issue("127.0.0.1"), authority.Issue("client.test")
	address = testnode.FreeAddress(t)
	server := testredis.New(t, "requirepass s/cret", "tls-port "+testredis.Port(address),
		"tls-cert-file "+own.CertFile, "tls-key-file "+own.KeyFile, "tls-ca-cert-file "+authority.CertFile)
	server.Password = "s/cret"
	server.Start()
	return address, "?cert=" + client.CertFile + "&key=" + client.KeyFile, "&ca=" + authority.CertFile
}

func awaitWrite(t *testing.T, s Store, key Key, r Record) {
	t.Helper()
	testenv.Eventually(t, "the store takes a write", func() bool { return s.Put(t.Context(), key, r, always) == nil })
}

// awaitRecord is wantRecord for a store whose timeout a busy machine can exceed.
func awaitRecord(t *testing.T, s Store, key Key, wanted Record) {
	t.Helper()
	testenv.Eventually(t, "the store answers a read", func() bool {
		got, err := s.Get(t.Context(), key)
		if err == nil && !same(got, wanted) {
			t.Fatalf("got %v, want %v", got, wanted)
		}
		return err == nil
	})
}

func TestRedisThatWaitingWillNotMendIsRefusedAtStart(t *testing.T) {
	t.Parallel()
	address, identity, trust := startSecureRedis(t)
	trusting := identity + trust
	newer := testredis.Start(t)
	newer.Do("SET sbiproxy:format 3")
	for location, cause := range map[string]string{
		"rediss://:hunter2@" + address + trusting:             "WRONGPASS",
		"rediss://" + address + trusting:                      "NOAUTH",
		"rediss://:hunter2@" + address + identity:             "certificate",
		"rediss://:hunter2@" + address + trusting + ".absent": "no such file",
		newer.URL():         `it has format "3"`,
		newer.URL() + "/99": "DB index",
	} {
		if _, err := Open(location, patient); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %s and no password", location, err, cause)
		}
	}
	s := open(t, "rediss://"+address+trusting, Options{Password: "s/cret", Timeout: patient.Timeout})
	want(t, s.Put(t.Context(), Key{"t", "x"}, record(""), always), nil)
}

func TestRedisMayStartLateAndRestart(t *testing.T) {
	t.Parallel()
	server, key, kept := testredis.New(t, testredis.Durable...), Key{"t", "x"}, record("kept")
	s := open(t, server.URL(), patient)
	want(t, s.Put(t.Context(), key, kept, always), ErrUnavailable)
	_, err := s.Due(t.Context(), "t", noon, 1)
	want(t, err, ErrUnavailable)

	server.Start()
	awaitWrite(t, s, key, kept)
	lease := acquire(t, s, key, "a")
	server.Kill()
	_, err = s.Get(t.Context(), key)
	want(t, err, ErrUnavailable)
	want(t, s.Put(t.Context(), key, record("lost"), always), ErrUnavailable)

	server.Start()
	awaitWrite(t, s, Key{"other", "x"}, kept)
	wantRecord(t, s, key, kept)
	want(t, s.Renew(t.Context(), []Lease{lease}, time.Hour)[0], nil)
}

func TestFrozenRedisLeavesOneWriteUncertainAndRefusesTheNext(t *testing.T) {
	t.Parallel()
	server, key := testredis.Start(t), Key{"t", "x"}
	s := open(t, server.URL(), Options{Timeout: time.Second})
	awaitWrite(t, s, key, record("before"))
	server.Signal(syscall.SIGSTOP)
	var err error
	testenv.Eventually(t, "the server stands still", func() bool {
		err = s.Put(t.Context(), key, record("sent"), always)
		return err != nil
	})
	want(t, err, ErrUncertain)
	want(t, s.Put(t.Context(), Key{"refused", "x"}, record("unsent"), always), ErrUnavailable)
	server.Signal(syscall.SIGCONT)
	awaitWrite(t, s, key, record("after"))
	awaitRecord(t, s, Key{"refused", "x"}, Record{})
}

func TestFullRedisRefusesWritesButNotDeletes(t *testing.T) {
	t.Parallel()
	server, key, kept := testredis.Start(t), Key{"t", "x"}, record("kept")
	s := open(t, server.URL(), patient)
	want(t, s.Put(t.Context(), key, kept, always), nil)
	server.Await("OK", "CONFIG SET maxmemory 1")
	want(t, s.Put(t.Context(), key, record("more"), always), ErrFull)
	wantRecord(t, s, key, kept)
	want(t, s.Delete(t.Context(), key, always), nil)
}

func TestSentinelFailoverIsFollowed(t *testing.T) {
	t.Parallel()
	master, key, kept := testredis.Start(t, "repl-diskless-sync-delay 0"), Key{"t", "x"}, record("kept")
	replica := testredis.Start(t, "replicaof 127.0.0.1 "+testredis.Port(master.Address))
	master.Await("state=online", "INFO replication")
	sentinel := testredis.StartSentinel(t, master)
	sentinel.Await("master-link-status\nok", "SENTINEL REPLICAS "+testredis.MasterSet)
	s := open(t, "redis://"+testnode.FreeAddress(t)+"?addr="+sentinel.Address+"&master_set="+testredis.MasterSet, Options{})
	awaitWrite(t, s, key, kept)
	replica.Await(":r:t:x", "KEYS *")

	master.Kill()
	awaitWrite(t, s, Key{"other", "x"}, kept)
	awaitRecord(t, s, key, kept)
}

func TestClusterSpreadsShardsAndServesThoseThatAreUp(t *testing.T) {
	t.Parallel()
	servers := testredis.StartCluster(t, append([]string{"cluster-require-full-coverage no"}, testredis.Durable...)...)
	s := open(t, servers[0].URL(), patient)
	for shard, tag := range shardTags() {
		if slot, _ := strconv.Atoi(servers[0].Do("CLUSTER KEYSLOT " + tag)); slot/(clusterSlots/shards) != shard {
			t.Errorf("shard %d is in slot %d", shard, slot)
		}
	}
	ids := fill(t, s, "t", 300)
	servers[1].Kill()
	served := 0
	for _, id := range ids {
		if r, err := s.Get(t.Context(), Key{"t", id}); err == nil && r.Version != Absent {
			served++
		} else if !errors.Is(err, ErrUnavailable) {
			t.Fatalf("got %v, %v", r, err)
		}
	}
	due, err := s.Due(t.Context(), "t", noon.Add(time.Hour), 1000)
	if want(t, err, ErrUnavailable); served < 170 || served > 230 || len(due) != served {
		t.Errorf("two masters of three served %d of 300 records, with %d due", served, len(due))
	}
	servers[1].Start()
	testenv.Eventually(t, "all shards are back", func() bool {
		counts, _ := s.Tables(t.Context())
		return counts["t"] == len(ids)
	})
}

func TestPrefixesKeepStoresApart(t *testing.T) {
	t.Parallel()
	server, key := testredis.Start(t), Key{"t", "x"}
	want(t, open(t, server.URL()+"?prefix=east", patient).Put(t.Context(), key, record(""), always), nil)
	wantRecord(t, open(t, server.URL()+"?prefix=west", patient), key, Record{})
}

func TestSettingsThatLoseWritesAreWarnedOf(t *testing.T) {
	t.Parallel()
	for wanted, settings := range map[int][]string{0: testredis.Durable, 3: {"maxmemory-policy allkeys-lru"}} {
		core, logs := observer.New(zap.WarnLevel)
		open(t, testredis.Start(t, settings...).URL(), Options{Logger: zap.New(core), Timeout: patient.Timeout})
		if logs.Len() != wanted {
			t.Errorf("%v: got %v, want %d warnings", settings, logs.All(), wanted)
		}
	}
}

func TestRedisURLs(t *testing.T) {
	for location, addresses := range map[string][]string{
		"redis://db":                            {"db:6379"},
		"redis://[::1]/":                        {"[::1]:6379"},
		"redis://a?master_set=m&addr=b:1":       {"a:26379", "b:1"},
		"rediss://u:p@a:7000/0?addr=b&addr=c:2": {"a:7000", "b:6379", "c:2"},
	} {
		if u, err := parseRedisURL(location); err != nil || !slices.Equal(u.addresses, addresses) {
			t.Errorf("%s: got %v, %v", location, u, err)
		}
	}
	for location, cause := range map[string]string{
		"http://:hunter2@db":          "redis://",
		"redis://:hunter2/x@db":       "percent-encode",
		"redis://:hunter2@a:1,b:2":    "addr=",
		"redis://:hunter2@":           "one host",
		"redis://db:70000":            "65535",
		"redis://db/hunter2":          "database number",
		"redis://db?password=hunter2": "unknown parameter",
		"redis://db?prefix={x}":       "prefix",
		"redis://db?ca=ca.pem":        "rediss://",
		"rediss://db?cert=c.pem":      "both cert and key",
	} {
		if err := CheckLocation(location); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q and no password", location, err, cause)
		}
	}
}
