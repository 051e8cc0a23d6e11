package store

import (
	"context"
	"math"
	"sync"
	"time"
)

// localLeases are the leases of a store that one process has to itself. They
// end with the process, so they are never written to disk.
type localLeases struct {
	leaseMu sync.Mutex
	grants  map[Key]grant
}

type grant struct {
	holder string
	token  Version
	until  time.Duration // of uptime
}

// uptimeAfter does not overflow.
func uptimeAfter(ttl time.Duration) time.Duration {
	now := uptime()
	return now + min(ttl, math.MaxInt64-max(now, 0))
}

// live returns the grant on a key, forgetting one that has run out.
func (l *localLeases) live(key Key) (grant, bool) {
	g, ok := l.grants[key]
	if ok && g.until <= uptime() {
		delete(l.grants, key)
		return grant{}, false
	}
	return g, ok
}

// acquire is Store.Acquire for a store that reads records with get.
func (l *localLeases) acquire(ctx context.Context, lease Lease, ttl time.Duration, get func(context.Context, Key) (Record, error)) (string, Record, error) {
	l.leaseMu.Lock()
	if g, ok := l.live(lease.Key); ok && g.holder != lease.Holder {
		l.leaseMu.Unlock()
		return g.holder, Record{}, nil
	}
	if l.grants == nil {
		l.grants = map[Key]grant{}
	}
	l.grants[lease.Key] = grant{lease.Holder, lease.Token, uptimeAfter(ttl)}
	l.leaseMu.Unlock()

	record, err := get(ctx, lease.Key)
	if err != nil {
		_ = l.Release(ctx, lease) // never fails
		return "", Record{}, err
	}
	return lease.Holder, record, nil
}

func (l *localLeases) Renew(_ context.Context, leases []Lease, ttl time.Duration) []error {
	l.leaseMu.Lock()
	defer l.leaseMu.Unlock()
	errs := make([]error, len(leases))
	for i, lease := range leases {
		if g, ok := l.live(lease.Key); ok && g.token == lease.Token {
			g.until = uptimeAfter(ttl)
			l.grants[lease.Key] = g
		} else {
			errs[i] = ErrLeaseLost
		}
	}
	return errs
}

func (l *localLeases) Release(_ context.Context, lease Lease) error {
	l.leaseMu.Lock()
	defer l.leaseMu.Unlock()
	if l.grants[lease.Key].token == lease.Token {
		delete(l.grants, lease.Key)
	}
	return nil
}

func (l *localLeases) Shared() bool { return false }

func (l *localLeases) leased(key Key) bool {
	l.leaseMu.Lock()
	defer l.leaseMu.Unlock()
	_, ok := l.live(key)
	return ok
}

func (l *localLeases) fence(lease *Lease) error {
	if lease == nil {
		return nil
	}
	l.leaseMu.Lock()
	defer l.leaseMu.Unlock()
	if g, ok := l.live(lease.Key); !ok || g.token != lease.Token {
		return ErrLeaseLost
	}
	return nil
}
