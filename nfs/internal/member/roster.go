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
// sign one record, each until a lease's time from now.
type roster struct {
	mu    sync.Mutex // one signing at a time
	left  bool
	peers atomic.Pointer[[]Peer]
}

type signature struct {
	Peer
	Until time.Time `json:"until"`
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
	m.signRoster(ctx)
}

// signRoster leaves the peers as they were if the store fails, which logs that itself.
func (m *Member) signRoster(ctx context.Context) {
	m.roster.mu.Lock()
	defer m.roster.mu.Unlock()
	for range maxAttempts {
		if !errors.Is(m.trySigning(ctx), store.ErrConflict) {
			return
		}
	}
}

func (m *Member) trySigning(ctx context.Context) error {
	key := store.Key{Table: store.RosterTable, ID: m.NFType}
	record, err := m.Store.Get(ctx, key)
	if err != nil {
		return err
	}
	var signed []signature
	if len(record.Value) > 0 && record.Value[0] == 1 {
		_ = json.Unmarshal(record.Value[1:], &signed) // the members write a damaged roster anew
	}
	now := time.Now()
	signed = slices.DeleteFunc(signed, func(s signature) bool { return s.APIRoot == m.self.APIRoot || s.Until.Before(now) })
	peers := make([]Peer, len(signed))
	for i, s := range signed {
		peers[i] = s.Peer
	}
	slices.SortFunc(peers, func(a, b Peer) int { return strings.Compare(a.APIRoot, b.APIRoot) })
	m.roster.peers.Store(&peers)
	if !m.roster.left {
		signed = append(signed, signature{m.self, now.Add(m.Lease)})
	}
	value, err := json.Marshal(signed)
	if err != nil {
		return err
	}
	next := store.Record{Value: append([]byte{1}, value...), Version: store.NewVersion()}
	return m.Store.Put(ctx, key, next, store.Condition{Version: record.Version})
}

// beatsPerLease lets a lease outlive two renewals that fail.
const beatsPerLease = 4

// everyBeat calls f several times a lease, until the NF closes.
// Leases run on real time, as the store's do, whatever Options.Clock says.
func (m *Member) everyBeat(f func(context.Context)) {
	ticker := time.NewTicker(m.Lease / beatsPerLease)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			f(m.ctx)
		case <-m.ctx.Done():
			return
		}
	}
}
