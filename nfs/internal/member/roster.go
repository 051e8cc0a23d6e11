package member

import (
	"context"
	"encoding/json"
	"errors"
	"hash/fnv"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Peer is a member of the set.
type Peer struct {
	InstanceID string `json:"instanceId"`
	APIRoot    string `json:"apiRoot"`
}

func peerOf(holder string) Peer {
	id, apiRoot, _ := strings.Cut(holder, " ")
	return Peer{id, apiRoot}
}

// roster knows which other members take new requests. The members of a set
// list themselves in one record, each until a lease's time from now.
type roster struct {
	mu    sync.Mutex // one heartbeat at a time
	left  bool
	peers atomic.Pointer[[]Peer]
	// mixed is set while a peer writes an earlier format.
	mixed atomic.Bool
}

const storeFormat = 2

type rosterEntry struct {
	Peer
	Until time.Time `json:"until"`
	// Format is that of the store which the member writes, and absent for format 1.
	Format int `json:"format,omitempty"`
}

// pick returns the same peer for the same key, while the peers stay the same.
func (r *roster) pick(key string) (Peer, bool) {
	peers := r.peers.Load()
	if peers == nil || len(*peers) == 0 {
		return Peer{}, false
	}
	hash := fnv.New32a()
	hash.Write([]byte(key))
	return (*peers)[hash.Sum32()%uint32(len(*peers))], true
}

func (m *Member) leaveRoster(ctx context.Context) {
	m.roster.mu.Lock()
	m.roster.left = true
	m.roster.mu.Unlock()
	m.heartbeat(ctx)
}

// heartbeat leaves the peers as they were if the store fails, which logs that itself.
func (m *Member) heartbeat(ctx context.Context) {
	m.roster.mu.Lock()
	defer m.roster.mu.Unlock()
	for range maxAttempts {
		if !errors.Is(m.tryHeartbeat(ctx), store.ErrConflict) {
			return
		}
	}
}

func (m *Member) tryHeartbeat(ctx context.Context) error {
	key := store.Key{Table: store.RosterTable, ID: m.NFType}
	record, err := m.Store.Get(ctx, key)
	if err != nil {
		return err
	}
	var entries []rosterEntry
	if len(record.Value) > 0 && record.Value[0] == 1 {
		_ = json.Unmarshal(record.Value[1:], &entries) // the members write a damaged roster anew
	}
	now := time.Now()
	entries = slices.DeleteFunc(entries, func(s rosterEntry) bool { return s.APIRoot == m.self.APIRoot || s.Until.Before(now) })
	peers := make([]Peer, len(entries))
	for i, s := range entries {
		peers[i] = s.Peer
	}
	slices.SortFunc(peers, func(a, b Peer) int { return strings.Compare(a.APIRoot, b.APIRoot) })
	m.roster.peers.Store(&peers)
	mixed := slices.ContainsFunc(entries, func(e rosterEntry) bool { return e.Format < storeFormat })
	if was := m.roster.mixed.Swap(mixed); mixed && !was {
		m.Logger.Warn("a member of the set writes an earlier format of the store, and fails the requests for converted records; stop it and upgrade it")
	}
	if !m.roster.left {
		entries = append(entries, rosterEntry{m.self, now.Add(m.Lease), storeFormat})
	}
	value, err := json.Marshal(entries)
	if err != nil {
		return err
	}
	next := store.Record{Value: append([]byte{1}, value...), Version: store.NewVersion()}
	return m.Store.Put(ctx, key, next, store.Condition{Version: record.Version})
}
