package smsc

import (
	"context"
	"sync/atomic"
	"time"
)

const (
	// maxCommits ordinary submissions are written at one time, and maxCommitsBesideMPS
	// for mpsMemory after an MPS message.
	maxCommits          = 128
	maxCommitsBesideMPS = 4
	mpsMemory           = 5 * time.Second
)

// commitGate keeps the store's commits short. The store commits all waiting writes
// together, so without it an MPS message would wait, at each of its own writes, for
// a whole flood's worth of others.
type commitGate struct {
	slots, slotsBesideMPS chan struct{}
	// lastMPS is in Unix milliseconds.
	lastMPS atomic.Int64
}

func newCommitGate() *commitGate {
	return &commitGate{slots: make(chan struct{}, maxCommits), slotsBesideMPS: make(chan struct{}, maxCommitsBesideMPS)}
}

// pass runs commit: at once for an MPS message, and for any other once there is room.
func (g *commitGate) pass(ctx context.Context, mps bool, now time.Time, commit func() error) error {
	if mps {
		g.lastMPS.Store(now.UnixMilli())
		return commit()
	}
	slots := g.slots
	if now.Sub(time.UnixMilli(g.lastMPS.Load())) < mpsMemory {
		slots = g.slotsBesideMPS
	}
	select {
	case slots <- struct{}{}:
		defer func() { <-slots }()
		return commit()
	case <-ctx.Done():
		return ctx.Err()
	}
}
