package store

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"
)

// Redis replicates in the background, and a failover may promote any replica. So a
// write is acknowledged once WAIT says that every healthy replica has it.
//
// A planned failover starts by detaching the replica that it promotes, while the old
// master goes on taking writes that will be thrown away. So a master that has lost
// its last replica, or one that is now a master itself, takes no write for
// replicaGrace, which is longer than Sentinel needs to tell its clients.
const (
	replicaGrace = 15 * time.Second
	// maxReplicaLag is in seconds. A replica acknowledges at least once a second.
	maxReplicaLag = 2
)

var errReplicaLost = fmt.Errorf("%w: its master has just lost a replica, and may be being replaced", ErrUnavailable)

// replicationInfo is the answer to INFO replication.
type replicationInfo struct {
	isReplica bool
	// id changes when a server restarts or is promoted.
	id string
	// replicas has the addresses of those that are online and keep up.
	replicas []string
}

// askReplication takes a server that may not be asked to be a master with no replica.
func (s *server) askReplication(client rueidis.Client) (replicationInfo, error) {
	ctx, cancel := context.WithTimeout(s.ctx, s.link.timeout)
	defer cancel()
	text, err := client.Do(ctx, client.B().Info().Section("replication").Build()).ToString()
	if forbidden(err) {
		s.link.giveUpWaiting(err)
		return replicationInfo{}, nil
	}
	return parseReplication(text), err
}

func forbidden(err error) bool { return replyStartsWith(err, "NOPERM", "unknown command") }

func (l *link) giveUpWaiting(err error) {
	if !l.skipWait.Swap(true) {
		l.log.Warn("Redis does not allow INFO or WAIT, so writes do not wait for its replicas", zap.Error(err))
	}
}

func parseReplication(text string) (info replicationInfo) {
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		switch {
		case name == "role":
			info.isReplica = value != "master"
		case name == "master_replid":
			info.id = value
		case strings.HasPrefix(name, "slave") && strings.Contains(value, "state=online"):
			fields := map[string]string{}
			for field := range strings.SplitSeq(value, ",") {
				key, v, _ := strings.Cut(field, "=")
				fields[key] = v
			}
			if lag, _ := strconv.Atoi(fields["lag"]); lag <= maxReplicaLag {
				info.replicas = append(info.replicas, net.JoinHostPort(fields["ip"], fields["port"]))
			}
		}
	}
	return info
}

// replicaSet is the replicas that a master's writes wait for.
type replicaSet struct {
	// Guarded by server.checking. lost is when one was first missed.
	id    string
	known []string
	lost  time.Time

	// needed is their number, or -1 while writes are held.
	needed atomic.Int32
	// masters counts the changes of id.
	masters atomic.Int32
}

// trackReplicas returns errReplicaLost while writes are held.
func (s *server) trackReplicas(info replicationInfo) error {
	r := &s.replicas
	if info.isReplica || s.link.skipWait.Load() {
		info = replicationInfo{}
	}
	if info.id == r.id && len(info.replicas) < len(r.known) && !s.link.skipWait.Load() {
		if r.lost.IsZero() && (len(info.replicas) == 0 || s.anyPromoted(r.known, info.replicas)) {
			r.lost = time.Now()
		}
		if !r.lost.IsZero() && time.Since(r.lost) < replicaGrace {
			r.needed.Store(-1)
			return errReplicaLost
		}
		s.link.log.Warn("a master of Redis has lost a replica", zap.String("server", s.address), zap.Int("left", len(info.replicas)))
	}
	if info.id != r.id {
		r.masters.Add(1)
	}
	r.id, r.known, r.lost = info.id, info.replicas, time.Time{}
	r.needed.Store(int32(len(info.replicas)))
	return nil
}

func (s *server) anyPromoted(known, left []string) bool {
	return slices.ContainsFunc(known, func(address string) bool {
		if slices.Contains(left, address) {
			return false
		}
		client, info, err := s.dial(address, rueidis.SentinelOption{})
		if err == nil {
			client.Close()
		}
		return err == nil && !info.isReplica
	})
}

// commitQueue has the calls that wait for a master's next WAIT. That blocks its
// connection, so all that arrive during one share the next.
type commitQueue struct {
	mu       sync.Mutex
	next     *commitGroup
	flushing sync.Mutex
}

type commitGroup struct {
	calls []*call
	done  chan struct{}
}

// commit sends calls, and waits until the replicas have them.
func (s *server) commit(calls []*call) {
	q := &s.commits
	q.mu.Lock()
	group, leads := q.next, q.next == nil
	if leads {
		group = &commitGroup{done: make(chan struct{})}
		q.next = group
	}
	group.calls = append(group.calls, calls...)
	q.mu.Unlock()
	if !leads {
		<-group.done
		return
	}
	defer close(group.done)
	q.flushing.Lock()
	defer q.flushing.Unlock()
	q.mu.Lock()
	q.next = nil
	q.mu.Unlock()
	s.flush(group.calls)
}

func (s *server) flush(calls []*call) {
	master, needed := s.replicas.masters.Load(), int64(s.replicas.needed.Load())
	if needed < 0 {
		for _, c := range calls {
			c.err, c.again = errReplicaLost, true
		}
		return
	}
	reached, err := s.pipeline(calls, needed)
	if forbidden(err) {
		s.link.giveUpWaiting(err)
		signal(s.suspect)
		return
	}
	if err == nil && reached >= needed || !slices.ContainsFunc(calls, func(c *call) bool { return c.err == nil }) {
		return
	}
	// A replica that has died is no reason to doubt a write that the others have.
	if err == nil && s.check() == nil && s.replicas.satisfiedBy(master, reached) {
		return
	}
	signal(s.suspect)
	err = errors.Join(fmt.Errorf("%d of %d replicas have confirmed it", reached, needed), err)
	for _, c := range calls {
		if c.err == nil {
			c.err = c.unconfirmed(err)
		}
	}
}

func (r *replicaSet) satisfiedBy(master int32, reached int64) bool {
	needed := int64(r.needed.Load())
	return needed > 0 && reached >= needed && master == r.masters.Load()
}
