package queue

import (
	"strings"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	pollBatch = 512
	// pollsWhenEmpty is the cycle of polls in which an empty queue is searched twice.
	pollsWhenEmpty = 32
	// maxReady bounds the keys of one priority that wait in memory for a worker. The
	// rest wait in the store.
	maxReady = 4096
	// maxPaused bounds the keys whose backoff is in memory alone.
	maxPaused = 16384
)

// task is a reason to work on a key.
type task[T any] struct {
	key      string
	priority Priority
	// only, if set, is the key's one item, as long as the key has keyVersion.
	only       *Item[T]
	keyVersion store.Version
	// expired has the positions of items that the store reports as due.
	expired []string
	// woken ignores the first item's backoff.
	woken bool
}

// keyState is a key that waits for a worker, or has one.
type keyState[T any] struct {
	// pending is set if the task has yet to be started. It may be while running is.
	pending, running bool
	task             task[T]
}

// pause is the backoff of an item that the store would not record.
type pause struct {
	until    time.Time
	revision store.Version
	attempts int
}

// scheduler shares a queue's workers among the keys that are ready. Keys come from
// this member's own writes at once, and from the store's due indexes by polling.
type scheduler[T any] struct {
	q *Queue[T]
	// emptyPolls counts those in a row that found no item. Only poll uses it.
	emptyPolls int

	mu       sync.Mutex
	pollSoon func()
	states   map[string]*keyState[T]
	// ready may hold a key again at a higher priority; the state says which counts.
	ready [MPS + 1][]string
	// workers counts those that take any key, and mpsWorkers those that take only MPS.
	workers, mpsWorkers int
	// backlog is set while the store has due work that ready does not, which then goes
	// ahead of new keys. The next poll comes as soon as there is room, given progress.
	backlog, progressed bool
	paused              map[string]pause
}

func (s *scheduler[T]) init(q *Queue[T]) {
	s.q, s.states, s.paused = q, map[string]*keyState[T]{}, map[string]pause{}
}

func (s *scheduler[T]) start() {
	if s.q.recount(s.q.m.Context()) && s.q.Size() > 0 {
		s.q.m.Go(s.q.repairAfterImport)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pollSoon = s.q.m.Poll(s.poll)
}

// poll ignores the store's errors: it logs them itself, and the next poll tries again.
func (s *scheduler[T]) poll(periodic bool) (again bool) {
	q, ctx := s.q, s.q.m.Context()
	now := q.m.Clock.Now()
	s.mu.Lock()
	s.progressed = false
	for key, p := range s.paused {
		if now.Sub(p.until) > q.spec.Backoff.Max {
			delete(s.paused, key)
		}
	}
	// The store reports first the keys that this member has already, or has paused.
	limit := pollBatch + min(len(s.states), maxReady) + len(s.paused)
	s.mu.Unlock()

	if periodic && q.recount(ctx) && q.size.counted.Load() == 0 {
		s.emptyPolls++
	} else {
		s.emptyPolls = 0
	}
	// An empty queue can have nothing due but the record of a key that was emptied.
	if q.m.Draining() || s.emptyPolls%pollsWhenEmpty > 1 {
		return false
	}
	var urgent, due []string
	if q.pushes() {
		urgent, _ = q.m.Store.Due(ctx, q.mps, now, limit)
		s.offer(urgent, MPS, now)
		due, _ = q.m.Store.Due(ctx, q.keys, now, limit)
		s.offer(due, Normal, now)
	}
	expired, _ := q.m.Store.Due(ctx, q.items, now, pollBatch)

	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range expired {
		key, position, _ := strings.Cut(id, store.GroupSeparator)
		s.add(task[T]{key: key, expired: []string{position}})
	}
	// A shared store's answer may fall short of the limit, so half of a batch counts.
	s.backlog = max(len(urgent), len(due)) >= limit-pollBatch/2 || len(expired) >= pollBatch/2
	return s.backlog && s.progressed && len(s.ready[Normal]) < pollBatch/2
}

// offer adds keys that the store reports as due.
func (s *scheduler[T]) offer(keys []string, priority Priority, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, key := range keys {
		state := s.states[key]
		if !s.paused[key].until.After(now) && (state == nil || !state.running && state.task.priority < priority) {
			s.add(task[T]{key: key, priority: priority})
		}
	}
}

// submit adds a key that this member has made due.
func (s *scheduler[T]) submit(t task[T]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.backlog || t.priority > Normal || t.woken || s.states[t.key] != nil {
		s.add(t)
	}
}

func (s *scheduler[T]) add(t task[T]) {
	state := s.states[t.key]
	if state == nil {
		if len(s.ready[t.priority]) >= maxReady {
			s.backlog = true
			return
		}
		state = &keyState[T]{}
		s.states[t.key] = state
	}
	listed := state.pending && state.task.priority >= t.priority
	if old := state.task; state.pending {
		t.priority, t.woken = max(t.priority, old.priority), t.woken || old.woken
		if t.expired = append(old.expired, t.expired...); len(t.expired) > pollBatch {
			t.expired = old.expired
		}
	}
	state.pending, state.task = true, t
	if !listed && !state.running {
		s.list(t)
	}
}

// list puts a key in line, and starts a worker if there is room for one.
func (s *scheduler[T]) list(t task[T]) {
	s.ready[t.priority] = append(s.ready[t.priority], t.key)
	count, least := &s.workers, Normal
	if t.priority == MPS && s.mpsWorkers < s.q.spec.Workers {
		count, least = &s.mpsWorkers, MPS
	}
	if *count < s.q.spec.Workers && s.q.m.Go(func() { s.work(count, least) }) {
		*count++
	}
}

// work is a worker, which takes keys of at least a priority until there is none.
func (s *scheduler[T]) work(count *int, least Priority) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for state := s.take(least); state != nil; state = s.take(least) {
		t := state.task
		state.pending, state.running, state.task = false, true, task[T]{}
		s.mu.Unlock()
		progressed := !s.q.m.Draining() && s.q.m.Context().Err() == nil && s.q.workOn(t)
		s.mu.Lock()
		if state.running = false; state.pending {
			s.list(state.task)
		} else {
			delete(s.states, t.key)
		}
		if s.progressed = s.progressed || progressed; s.pollSoon != nil && s.backlog && s.progressed && len(s.ready[Normal]) < pollBatch/2 {
			s.progressed = false
			s.pollSoon()
		}
	}
	*count--
}

func (s *scheduler[T]) take(least Priority) *keyState[T] {
	for p := int(MPS); p >= int(least); p-- {
		for len(s.ready[p]) > 0 {
			state := s.states[s.ready[p][0]]
			s.ready[p] = s.ready[p][1:]
			if state != nil && state.pending && !state.running {
				return state
			}
		}
	}
	return nil
}

// pause keeps a key's backoff in memory, and reports whether there was room.
func (s *scheduler[T]) pause(key string, p pause) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.paused[key]; !known && len(s.paused) >= maxPaused {
		return false
	}
	s.paused[key] = p
	return true
}

// applyPause gives an item the backoff that is kept in memory for it.
func (s *scheduler[T]) applyPause(it *Item[T]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if p, ok := s.paused[it.Key]; ok && p.revision == it.revision && p.attempts > it.Attempts {
		it.RetryAt, it.Attempts = p.until, p.attempts
	} else if ok {
		delete(s.paused, it.Key)
	}
}

func (s *scheduler[T]) resume(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.paused, key)
}
