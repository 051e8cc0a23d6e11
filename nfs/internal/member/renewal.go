package member

import (
	"context"
	"errors"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// renewalsPerLease lets a lease outlive two renewals that fail.
const renewalsPerLease = 4

// periodically calls f several times a lease, until the NF closes.
// Leases run on real time, as the store's do, whatever Options.Clock says.
func (m *Member) periodically(f func(context.Context)) {
	ticker := time.NewTicker(m.Lease / renewalsPerLease)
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

func (m *Member) renewLeases(ctx context.Context) {
	expiring, plain := m.leases.expiring(m.Lease - m.Lease/renewalsPerLease/2)
	if len(expiring) == 0 {
		return
	}
	until := time.Now().Add(m.Lease)
	errs := m.Store.Renew(ctx, plain, m.Lease)
	m.leases.mu.Lock()
	defer m.leases.mu.Unlock()
	for i, l := range expiring {
		if errs[i] == nil {
			l.until = until
		} else if errors.Is(errs[i], store.ErrLeaseLost) {
			m.leases.loseLocked(l)
		}
	}
}

// expiring returns the leases with less than a time left. Most end before that,
// and are never renewed.
func (ls *leases) expiring(left time.Duration) (expiring []*lease, plain []store.Lease) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, l := range ls.held {
		if !l.until.IsZero() && !ls.lapsedLocked(l) && time.Until(l.until) < left {
			expiring, plain = append(expiring, l), append(plain, l.Lease)
		}
	}
	return expiring, plain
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
	l.ctx.Cancel()
	for _, h := range l.suspended {
		h.resumeLocked()
	}
	l.suspended = nil
}

func (ls *leases) loseAll() {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	for _, l := range ls.held {
		ls.loseLocked(l)
	}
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
