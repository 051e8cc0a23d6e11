package member

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/lazyctx"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// leases are those that this member has, or is asking for.
type leases struct {
	mu   sync.Mutex
	held map[store.Key]*lease
	// releasing has, by ID, a channel that is closed when the store no longer names this member.
	releasing map[string]chan struct{}
	tables    []string // all that the member has
}

type lease struct {
	store.Lease
	ctx lazyctx.Context
	// asking is done once the store has answered; err is then its refusal.
	asking sync.WaitGroup
	err    error
	// first is the hold that asked for the lease.
	first Hold

	// Guarded by leases.mu.
	holds int
	// until is zero before the grant. It is counted from before the request
	// that won or renewed the lease, so it comes before the store's own end.
	until     time.Time
	atEnd     func()
	suspended []*Hold
}

// forever is the lease of a store that no other process can take over.
const forever = 100 * 365 * 24 * time.Hour

func (m *Member) leaseTime() time.Duration {
	if m.Store.Shared() {
		return m.Lease
	}
	return forever
}

// take joins the member's lease on a key or asks for one, and reads the record.
func (m *Member) take(ctx context.Context, key store.Key, exclusive bool) (*Hold, store.Record, error) {
	l, first, err := m.joinLease(key, exclusive)
	if err != nil {
		return nil, store.Record{}, err
	}
	var record store.Record
	if first {
		record, l.err = m.acquire(ctx, l)
		l.asking.Done()
	}
	l.asking.Wait() // bounded by the store's own timeout
	if err = l.err; err == nil && !first {
		record, err = m.Store.Get(ctx, key)
	}
	if err != nil {
		m.dropLease(l)
		if _, elsewhere := errors.AsType[*Elsewhere](err); elsewhere && exclusive {
			err = ErrBusy
		}
		return nil, store.Record{}, err
	}
	if !first {
		return &Hold{m: m, lease: l}, record, nil
	}
	return &l.first, record, nil
}

func (m *Member) joinLease(key store.Key, exclusive bool) (l *lease, first bool, err error) {
	ls := &m.leases
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l = ls.held[key]; l != nil && !ls.lapsedLocked(l) {
		if exclusive {
			return nil, false, ErrBusy
		}
		l.holds++
		return l, false, nil
	}
	// A lock is short, and part of a request that has been let in.
	if !exclusive && m.Draining() {
		if peer, ok := m.roster.pick(key.ID); ok {
			return nil, false, &Elsewhere{peer, int(m.leaving.Load())}
		}
		return nil, false, ErrDraining
	}
	l = &lease{Lease: store.Lease{Key: key, Holder: m.holder, Token: store.NewVersion()}, holds: 1}
	l.first.m, l.first.lease = m, l
	l.ctx.Init(m.ctx, time.Time{})
	l.asking.Add(1)
	ls.held[key] = l
	m.busy.Add(1)
	return l, true, nil
}

func (m *Member) acquire(ctx context.Context, l *lease) (store.Record, error) {
	asked, ttl := time.Now(), m.leaseTime()
	// Others may be waiting for this answer, so the first caller cannot cancel it.
	holder, record, err := m.Store.Acquire(context.WithoutCancel(ctx), l.Lease, ttl)
	if err == nil && holder != m.holder {
		err = &Elsewhere{peerOf(holder), http.StatusTemporaryRedirect}
	}
	if err != nil {
		m.leases.lose(l)
		return store.Record{}, err
	}
	m.leases.mu.Lock()
	defer m.leases.mu.Unlock()
	l.until = asked.Add(ttl)
	return record, nil
}

// holdsID reports whether this member has a lease on an ID, in any table.
func (ls *leases) holdsID(id string) bool {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, table := range ls.tables {
		if ls.held[store.Key{Table: table, ID: id}] != nil {
			return true
		}
	}
	return false
}
