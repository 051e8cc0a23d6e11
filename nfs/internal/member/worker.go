package member

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	// A member looks for due records this often; a shared store's answer costs more.
	localPoll  = 250 * time.Millisecond
	sharedPoll = time.Second
	// retryPause is how long a record rests after work on it has failed.
	retryPause     = 5 * time.Second
	defaultWorkers = 64
	dueBatch       = 256
	maxNudges      = 4096
)

// worker finds the due records of one table, with one timer for them all.
type worker struct {
	m     *Member
	table string
	work  func(id string) (progressed bool)
	slots chan struct{}
	// nudges are records that this member has just made due. One that finds no
	// room is found by the next poll.
	nudges chan string
	polls  chan struct{}

	mu    sync.Mutex
	timer clock.Timer
}

func newWorker(m *Member, table string, workers int, work func(string) bool) *worker {
	return &worker{m: m, table: table, work: work, slots: make(chan struct{}, workers),
		nudges: make(chan string, maxNudges), polls: make(chan struct{}, 1)}
}

func (w *worker) start() {
	w.tick()
	w.m.Go(w.run)
}

// tick sets the next timer itself, so that polls keep their pace while run is busy.
func (w *worker) tick() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.m.ctx.Err() != nil {
		return
	}
	interval := localPoll
	if w.m.Store.Shared() {
		interval = sharedPoll
	}
	w.timer = w.m.Clock.AfterFunc(interval, w.tick)
	w.pollSoon()
}

func (w *worker) pollSoon() {
	select {
	case w.polls <- struct{}{}:
	default:
	}
}

func (w *worker) nudge(id string) {
	select {
	case w.nudges <- id:
	default:
	}
}

func (w *worker) run() {
	for {
		select {
		case id := <-w.nudges:
			if !w.m.WhenFree(store.Key{Table: w.table, ID: id}, func() { w.nudge(id) }) {
				w.dispatch(id, false)
			}
		case <-w.polls:
			// The store logs its own failures, and the next poll tries again.
			ids, _ := w.m.Store.Due(w.m.ctx, w.table, w.m.Clock.Now(), dueBatch)
			for i, id := range ids {
				w.dispatch(id, i >= dueBatch/2)
			}
		case <-w.m.ctx.Done():
			w.mu.Lock()
			defer w.mu.Unlock()
			w.timer.Stop()
			return
		}
	}
}

// dispatch waits for a free slot. In a backlog, progress calls for the next poll at once.
func (w *worker) dispatch(id string, backlog bool) {
	select {
	case w.slots <- struct{}{}:
	case <-w.m.ctx.Done():
		return
	}
	w.m.Go(func() {
		defer func() { <-w.slots }()
		if !w.m.Draining() && w.work(id) && backlog {
			w.pollSoon()
		}
	})
}

// workOn locks a record and, if it is still due, works on it or removes it.
func (t *Table[T]) workOn(id string) (progressed bool) {
	l, record, err := t.m.takeLease(t.m.ctx, t.key(id), true)
	if err != nil {
		return false
	}
	hold := &Hold{m: t.m, lease: l}
	defer hold.Release()
	// Since it was reported it may have been done or postponed. The store rounds Due up.
	if record.Due.IsZero() || !t.reached(record.Due.Add(-time.Millisecond)) {
		return false
	}
	ctx, locked := WithRecall(hold.Context()), t.Under(hold)
	recallOf(ctx).note(l.Key, record)

	item, err := t.load(ctx, id, record)
	switch {
	case err != nil:
	case item.Value == nil:
		_, err = locked.Swap(ctx, item, nil)
	case t.spec.Work != nil && t.reached(timeOf(t.spec.Due, item.Value)):
		err = t.spec.Work(ctx, locked, item)
	case !t.reached(record.Due):
		return false
	}
	if err != nil && ctx.Err() == nil && !errors.Is(err, store.ErrConflict) {
		t.m.Logger.Warn("due work failed and will be tried again", zap.String("table", t.name), zap.Error(err))
	}
	if !hold.wrote.Load() {
		t.postpone(ctx, l, record)
	}
	return true
}

// removeExpired needs no lock, which halves its round trips: a record can be removed only once.
func (t *Table[T]) removeExpired(id string) (progressed bool) {
	item, err := t.Get(t.m.ctx, id)
	if err != nil {
		return t.workOn(id) // which postpones a record that cannot be read
	}
	if item.Value != nil || item.Version == store.Absent {
		return false
	}
	_, err = t.Swap(t.m.ctx, item, nil)
	return err == nil
}

// postpone moves a record back in the due index, so that one that keeps failing
// cannot hold up the rest. If that fails, it has changed or is simply still due.
func (t *Table[T]) postpone(ctx context.Context, l *lease, record store.Record) {
	record.Due = t.m.Clock.Now().Add(retryPause)
	_ = t.m.Store.Put(ctx, l.Key, record, store.Condition{Version: record.Version, Lease: &l.Lease})
}
