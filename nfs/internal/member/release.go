package member

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// releasePause is the time between two tries at a release.
const releasePause = 250 * time.Millisecond

func (m *Member) dropLease(l *lease) {
	ls := &m.leases
	ls.mu.Lock()
	if l.holds--; l.holds > 0 {
		ls.mu.Unlock()
		return
	}
	ls.loseLocked(l)
	granted, atEnd := !l.until.IsZero(), l.atEnd
	var released chan struct{}
	if granted && m.Store.Shared() {
		released = make(chan struct{})
		ls.releasing[l.Key.ID] = released
	}
	ls.mu.Unlock()

	if released == nil || !m.Go(func() { m.endLease(l, granted, released, atEnd) }) {
		m.endLease(l, granted, released, atEnd)
	}
}

func (m *Member) endLease(l *lease, granted bool, released chan struct{}, atEnd func()) {
	if granted && m.Store.Release(context.Background(), l.Lease) != nil {
		m.retryRelease(l.Lease)
	}
	if released != nil {
		m.leases.noteReleased(l.Key.ID, released)
	}
	m.busy.Add(-1)
	if atEnd != nil {
		atEnd()
	}
}

// retryRelease tries until the store has been told, the lease has run out or the NF closes.
func (m *Member) retryRelease(l store.Lease) {
	for end := time.Now().Add(m.Lease); time.Now().Before(end) && clock.Sleep(clock.OrSystem(nil), releasePause, m.ctx.Done()); {
		if m.Store.Release(context.Background(), l) == nil {
			return
		}
	}
}

func (ls *leases) noteReleased(id string, released chan struct{}) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.releasing[id] == released {
		delete(ls.releasing, id)
	}
	close(released)
}

// awaitRelease waits while the store may still name this member for an ID that it has let go.
func (ls *leases) awaitRelease(ctx context.Context, id string) {
	ls.mu.Lock()
	released := ls.releasing[id]
	ls.mu.Unlock()
	if released == nil {
		return
	}
	select {
	case <-released:
	case <-ctx.Done():
	}
}

// ended notes that the store has ended a lease, so that it need not be told.
func (ls *leases) ended(l *lease) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	l.until = time.Time{}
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
