package member

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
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
	ctx    context.Context
	cancel context.CancelFunc
	// settled is closed once the store has answered; err is then its refusal.
	settled chan struct{}
	err     error

	// Guarded by leases.mu.
	holds int
	// until is zero before the grant. It is counted from before the request
	// that won or renewed the lease, so it comes before the store's own end.
	until time.Time
	atEnd func()
}

// releasePause is the time between two tries at a release.
const releasePause = 250 * time.Millisecond

// forever is the lease of a store that no other process can take over.
const forever = 100 * 365 * 24 * time.Hour

func (m *Member) leaseTime() time.Duration {
	if m.Store.Shared() {
		return m.Lease
	}
	return forever
}

// takeLease joins the member's lease on a key or asks for one, and reads the record.
func (m *Member) takeLease(ctx context.Context, key store.Key, alone bool) (*lease, store.Record, error) {
	l, first, err := m.joinLease(key, alone)
	if err != nil {
		return nil, store.Record{}, err
	}
	var record store.Record
	if first {
		record, l.err = m.acquire(ctx, l)
		close(l.settled)
	}
	<-l.settled // bounded by the store's own timeout
	if err = l.err; err == nil && !first {
		record, err = m.Store.Get(ctx, key)
	}
	if err != nil {
		m.dropLease(l)
		if _, elsewhere := errors.AsType[*Elsewhere](err); elsewhere && alone {
			err = ErrBusy
		}
		return nil, store.Record{}, err
	}
	return l, record, nil
}

func (m *Member) joinLease(key store.Key, alone bool) (l *lease, first bool, err error) {
	ls := &m.leases
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l = ls.held[key]; l != nil && !ls.lapsedLocked(l) {
		if alone {
			return nil, false, ErrBusy
		}
		l.holds++
		return l, false, nil
	}
	// A lock is short, and part of a request that has been let in.
	if !alone && m.Draining() {
		if peer, ok := m.roster.pick(key.ID); ok {
			return nil, false, &Elsewhere{peer, int(m.leaving.Load())}
		}
		return nil, false, ErrDraining
	}
	l = &lease{Lease: store.Lease{Key: key, Holder: m.holder, Token: store.NewVersion()}, holds: 1, settled: make(chan struct{})}
	l.ctx, l.cancel = context.WithCancel(m.ctx)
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

func (m *Member) dropLease(l *lease) {
	ls := &m.leases
	ls.mu.Lock()
	if l.holds--; l.holds > 0 {
		ls.mu.Unlock()
		return
	}
	ls.loseLocked(l)
	granted, atEnd := !l.until.IsZero(), l.atEnd
	var told chan struct{}
	if granted && m.Store.Shared() {
		told = make(chan struct{})
		ls.releasing[l.Key.ID] = told
	}
	ls.mu.Unlock()

	release := func() {
		if granted {
			m.release(l.Lease)
		}
		if told != nil {
			ls.noteReleased(l.Key.ID, told)
		}
		m.busy.Add(-1)
		if atEnd != nil {
			atEnd()
		}
	}
	if told == nil || !m.Go(release) {
		release()
	}
}

// release tries until the store has been told, the lease has run out or the NF closes.
func (m *Member) release(l store.Lease) {
	for end := time.Now().Add(m.Lease); m.Store.Release(context.Background(), l) != nil; {
		if !time.Now().Before(end) || !clock.Sleep(clock.OrSystem(nil), releasePause, m.ctx.Done()) {
			return
		}
	}
}

func (ls *leases) noteReleased(id string, told chan struct{}) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.releasing[id] == told {
		delete(ls.releasing, id)
	}
	close(told)
}

// awaitRelease waits while the store may still name this member for an ID that it has let go.
func (ls *leases) awaitRelease(ctx context.Context, id string) {
	ls.mu.Lock()
	told := ls.releasing[id]
	ls.mu.Unlock()
	if told == nil {
		return
	}
	select {
	case <-told:
	case <-ctx.Done():
	}
}

// ended notes that the store has ended a lease, so that it need not be told.
func (ls *leases) ended(l *lease) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l.until = time.Time{}
}

func (ls *leases) lose(l *lease) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	ls.loseLocked(l)
}

func (ls *leases) loseLocked(l *lease) {
	if ls.held[l.Key] == l {
		delete(ls.held, l.Key)
	}
	l.cancel()
}

func (ls *leases) lapsed(l *lease) bool {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	return ls.lapsedLocked(l)
}

func (ls *leases) lapsedLocked(l *lease) bool {
	if !l.until.IsZero() && time.Until(l.until) <= 0 {
		ls.loseLocked(l)
	}
	return l.ctx.Err() != nil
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

// awaitEnd waits while this member has a lease on a key, and reports whether it had.
func (ls *leases) awaitEnd(ctx context.Context, key store.Key) bool {
	ls.mu.Lock()
	l := ls.held[key]
	ls.mu.Unlock()
	if l == nil {
		return false
	}
	select {
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
	return true
}

// WhenFree has f called when this member's lease on a key ends, in place of an
// earlier f. It reports false if there is no such lease.
func (m *Member) WhenFree(key store.Key, f func()) bool {
	ls := &m.leases
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l := ls.held[key]
	if l != nil {
		l.atEnd = f
	}
	return l != nil
}

func (m *Member) renewLeases(ctx context.Context) {
	aging, plain := m.leases.aging(m.Lease - m.Lease/beatsPerLease/2)
	if len(aging) == 0 {
		return
	}
	until := time.Now().Add(m.Lease)
	errs := m.Store.Renew(ctx, plain, m.Lease)
	m.leases.mu.Lock()
	defer m.leases.mu.Unlock()
	for i, l := range aging {
		if errs[i] == nil {
			l.until = until
		} else if errors.Is(errs[i], store.ErrLeaseLost) {
			m.leases.loseLocked(l)
		}
	}
}

// aging returns the leases with less than a time left. Most end before that,
// and are never renewed.
func (ls *leases) aging(left time.Duration) (aging []*lease, plain []store.Lease) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, l := range ls.held {
		if !l.until.IsZero() && !ls.lapsedLocked(l) && time.Until(l.until) < left {
			aging, plain = append(aging, l), append(plain, l.Lease)
		}
	}
	return aging, plain
}
