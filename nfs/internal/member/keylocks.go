package member

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// keyLocks is a first-come, first-served mutex for each ID that is in use.
type keyLocks struct {
	mu    sync.Mutex
	locks map[string]*keyLock
}

type keyLock struct {
	turn  chan struct{}
	users int
}

func (k *keyLocks) lock(ctx context.Context, id string) (unlock func(), err error) {
	k.mu.Lock()
	l := k.locks[id]
	if l == nil {
		if k.locks == nil {
			k.locks = map[string]*keyLock{}
		}
		l = &keyLock{turn: make(chan struct{}, 1)}
		k.locks[id] = l
	}
	l.users++
	k.mu.Unlock()

	leave := func() {
		k.mu.Lock()
		defer k.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(k.locks, id)
		}
	}
	select {
	case l.turn <- struct{}{}:
		return func() { <-l.turn; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}

// backOff pauses before another try at what another node got first, longer with
// each attempt. It reports false if ctx ended.
func backOff(ctx context.Context, attempt int) bool {
	longest := 200 * time.Microsecond << min(attempt, 8)
	return clock.Sleep(clock.OrSystem(nil), rand.N(longest), ctx.Done())
}
