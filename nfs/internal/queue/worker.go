package queue

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// maxTurn is how many items of a key a worker takes before it lets other keys go first.
const maxTurn = 16

// commitBackoff paces the tries at recording a result, in real time.
var commitBackoff = Backoff{Min: 20 * time.Millisecond, Max: time.Second}

// turn is one worker's work on one key, under its lease.
type turn[T any] struct {
	*Queue[T]
	task[T]
	// ctx outlives the lease and the NF, since a result is worth recording even then.
	ctx  context.Context
	hold *member.Hold
	// head and marker are the key's records in keys and mps, read before its items.
	head, marker store.Record
	// urgent is set once the marker has been read.
	urgent bool
	// progressed is set by a write, and over once the key's next look is in the store.
	progressed, over bool
}

func (q *Queue[T]) warn(message string, err error) {
	q.m.Logger.Warn(message, zap.String("queue", q.spec.Name), zap.Error(err))
}

// workOn reports whether it has changed anything in the store.
func (q *Queue[T]) workOn(t task[T]) bool {
	key := store.Key{Table: q.keys, ID: t.key}
	hold, head, err := q.m.TryLock(q.m.Context(), key)
	if err != nil {
		// A worker on another member notices that the key's record has changed.
		if errors.Is(err, member.ErrBusy) {
			q.m.WhenFree(key, func() { q.scheduler.submit(t) })
		}
		return false
	}
	defer hold.Release()
	w := &turn[T]{Queue: q, task: t, ctx: context.WithoutCancel(q.m.Context()), hold: hold, head: head}
	w.expireReported()
	for n := 1; q.pushes() && !w.over && hold.Err() == nil && !q.m.Draining(); n++ {
		if w.step(n >= maxTurn) != nil {
			break
		}
	}
	return w.progressed
}

// front returns the front of the key, from memory if nobody has written to it. For
// that, whoever records an attempt at a key's only item changes the key's record too.
func (w *turn[T]) front(now time.Time) (l line[T], err error) {
	only := w.only
	if w.only = nil; only != nil && w.head.Version == w.keyVersion && !w.progressed && !only.NotBefore.After(now) {
		return line[T]{ready: []Item[T]{*only}}, nil
	}
	if !w.urgent && w.priority != MPS {
		l, err = w.scan(w.ctx, w.key, now)
		if l.next.mps.IsZero() && (len(l.ready) == 0 || l.ready[0].Priority != MPS) {
			return l, err
		}
	}
	if !w.urgent {
		if w.marker, err = w.m.Store.Get(w.ctx, store.Key{Table: w.mps, ID: w.key}); err != nil {
			return l, err
		}
		w.urgent = true
	}
	return w.scan(w.ctx, w.key, now)
}

// step deals with the first item, or ends the turn.
func (w *turn[T]) step(last bool) error {
	now := w.m.Clock.Now()
	l, err := w.front(now)
	if err != nil {
		return err
	}
	if len(l.ready) == 0 {
		return w.park(l.next)
	}
	if w.head.Version == store.Absent {
		// The item has come since the turn began. The turn must change the record that came
		// with it, or else the enqueuer's copy in memory would pass for current, and go twice.
		if w.head, err = w.m.Store.Get(w.ctx, store.Key{Table: w.keys, ID: w.key}); err != nil || w.head.Version != store.Absent {
			return err
		}
	}
	it := l.ready[0]
	w.scheduler.applyPause(&it)
	switch {
	case it.expired(now) && w.expire(it):
		return nil
	case it.RetryAt.After(now) && !w.woken:
		l.next.add(it.Priority, it.RetryAt)
		return w.park(l.next)
	case w.priority == MPS && it.Priority != MPS:
		// The workers that are kept for MPS do nothing else.
		l.next.add(it.Priority, now)
		defer w.scheduler.submit(task[T]{key: w.key, priority: it.Priority, woken: w.woken})
		return w.park(l.next)
	}
	result := w.attempt(&it, l, now)
	w.woken = w.woken && result.done
	return w.record(it, result, l, last)
}

// attempt calls the handler, and leaves the item as a retry would store it.
func (w *turn[T]) attempt(it *Item[T], l line[T], now time.Time) (result Result) {
	err := w.contain(func() (err error) {
		d := &Delivery[T]{Item: *it, More: len(l.ready) > 1, hold: w.hold}
		if d.Value, err = w.codec.Unmarshal(it.payload); err != nil || it.expired(now) {
			return err
		}
		if result = w.spec.Handle(w.hold.Context(), d); !result.save || result.done {
			return nil
		}
		payload, err := w.codec.Marshal(d.Value, it.payload)
		if err == nil {
			it.payload = payload
		}
		return err
	})
	if err != nil {
		w.warn("a queued item cannot be handled, and will be tried again", err)
		result = Retry()
	}
	it.Attempts++
	if it.RetryAt = result.at; result.at.IsZero() {
		it.RetryAt = w.m.Clock.Now().Add(w.spec.Backoff.After(it.Attempts))
	}
	return result
}

var errPanicked = errors.New("the NF panicked")

// contain turns a panic in the NF's code into an error. The item outlives the
// process, so the panic would otherwise end the node again at every start.
func (q *Queue[T]) contain(f func() error) (err error) {
	defer func() {
		if fault := recover(); fault != nil {
			q.m.Logger.Error("an embedded NF panicked", zap.String("queue", q.spec.Name), zap.Any("panic", fault), zap.Stack("stack"))
			err = errPanicked
		}
	}()
	return f()
}

// transact is for a transaction that runs the NF's code.
func (w *turn[T]) transact(build func(*member.Tx) error) error {
	return w.contain(func() error { return w.m.Transact(w.ctx, build) })
}

func (w *turn[T]) sleep(try int) bool {
	return clock.Sleep(clock.OrSystem(nil), commitBackoff.After(try), w.m.Context().Done())
}

// record commits the result of an attempt, with the key's next look if the turn
// ends here. It tries until the store takes it or the NF closes.
func (w *turn[T]) record(it Item[T], result Result, l line[T], last bool) error {
	plainRetry := !result.done && !result.save && result.with == nil
	if plainRetry && w.hold.Context().Err() != nil {
		return w.hold.Context().Err() // the attempt was cut short, which deserves no backoff
	}
	for try, stale := 1, false; ; try, stale = try+1, true {
		err := w.transact(func(tx *member.Tx) error {
			defer func() { stale = true }()
			next, replaced := it, false
			if stale {
				current, err := w.at(w.ctx, it.Key, it.position)
				if err == nil && current.version == store.Absent && it.indexed {
					current, err = w.find(w.ctx, it.Key, it.ID) // Put may have moved it
				}
				replaced = current.revision != it.revision
				if err != nil || current.version == store.Absent || !replaced && !result.done && current.Attempts >= it.Attempts {
					return err // it was cancelled, or an earlier try has succeeded
				}
				if current.version != it.version {
					next.version, next.RetryAt = current.version, time.Time{} // it was woken
				}
			}
			tx.Unbounded()
			switch {
			case replaced:
			case result.done:
				w.stageRemoval(tx, &next)
			default:
				tx.Add(member.Step{}, w.rewrite(&next))
			}
			if result.with != nil {
				if err := result.with(w.ctx, tx); err != nil {
					return err
				}
			}
			if !replaced {
				w.stageNext(tx, &next, result.done, l, last)
			}
			return nil
		})
		switch {
		case err == nil:
			w.progressed, w.over = true, w.over || last
			if try > 1 && !w.over {
				// A try that was not confirmed may have released the lease.
				w.over = true
				w.scheduler.submit(task[T]{key: w.key, priority: it.Priority})
			}
			return nil
		case !isStoreFault(err):
			w.warn("the result of an attempt cannot be recorded, so it will be made again", err)
			w.scheduler.pause(it.Key, pause{w.m.Clock.Now().Add(w.spec.Backoff.After(it.Attempts)), it.revision, it.Attempts})
			return err
		case plainRetry && w.scheduler.pause(it.Key, pause{it.RetryAt, it.revision, it.Attempts}), !w.sleep(try):
			return err
		}
	}
}

func isStoreFault(err error) bool {
	return member.IsStoreFailure(err) || errors.Is(err, store.ErrConflict)
}

// stageNext ends the turn with tx, unless the worker can go on at once.
func (w *turn[T]) stageNext(tx *member.Tx, it *Item[T], done bool, l line[T], last bool) {
	now, next := w.m.Clock.Now(), l.next
	if done && len(l.ready) > 1 && l.ready[1].RetryAt.After(now) {
		// What made this attempt succeed ends the backoff of an item that it had overtaken.
		behind := l.ready[1]
		behind.RetryAt = time.Time{}
		write := w.rewrite(&behind)
		if write.Optional = true; !tx.Writes(write.Key) {
			tx.Add(member.Step{}, write)
		}
	}
	switch {
	case !done && it.RetryAt.After(now):
		next.add(it.Priority, it.RetryAt)
	case done && len(l.ready) == 1:
	case !last:
		if !done {
			w.stageHeadChange(tx)
		}
		return
	default:
		priority := it.Priority
		if done {
			priority = l.ready[1].Priority
		}
		if !tx.Writes(store.Key{Table: w.keys, ID: w.key}) {
			w.touch(tx, w.key, priority, nil)
		}
		tx.Release(w.hold)
		return
	}
	w.stagePark(tx, next)
}

// stageHeadChange gives the key's record a new version, unless another writer has.
func (w *turn[T]) stageHeadChange(tx *member.Tx) {
	key := store.Key{Table: w.keys, ID: w.key}
	if tx.Writes(key) {
		return
	}
	head := store.Record{Version: store.NewVersion(), Due: w.m.Clock.Now()}
	tx.Add(member.Step{Committed: func(writes []store.Write) {
		if writes[0].Refusal == nil {
			w.head = head
		}
	}}, store.Write{Key: key, Record: head, Cond: store.Condition{Version: w.head.Version}, Optional: true})
}

func (w *turn[T]) park(next schedule) error {
	w.over = true
	tx := new(member.Tx).Unbounded()
	w.stagePark(tx, next)
	return w.m.Commit(w.ctx, tx)
}

// stagePark sets when the key is next looked at, and releases it. If anyone has
// written to the key since the turn began, that stands, and another turn follows.
func (w *turn[T]) stagePark(tx *member.Tx, next schedule) {
	var writes []store.Write
	reschedule := func(table string, read store.Record, due time.Time) {
		key := store.Key{Table: table, ID: w.key}
		if !tx.Writes(key) && (read.Version != store.Absent || !due.IsZero()) {
			write := store.Write{Key: key, Cond: store.Condition{Version: read.Version}, Optional: true}
			if !due.IsZero() {
				write.Record = store.Record{Version: store.NewVersion(), Due: due}
			}
			writes = append(writes, write)
		}
	}
	if reschedule(w.keys, w.head, next.any); w.urgent {
		reschedule(w.mps, w.marker, next.mps)
	}
	tx.Release(w.hold)
	tx.Add(member.Step{Committed: func(writes []store.Write) {
		w.over = true
		for _, write := range writes {
			w.progressed = w.progressed || write.Refusal == nil
			if again := (task[T]{key: w.key}); errors.Is(write.Refusal, store.ErrConflict) {
				if write.Key.Table == w.mps {
					again.priority = MPS
				}
				w.scheduler.submit(again)
			}
		}
	}}, writes...)
}
