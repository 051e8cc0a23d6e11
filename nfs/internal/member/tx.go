package member

import (
	"context"
	"errors"
	"slices"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Tx collects writes that commit together, in one round trip. Nothing is written
// before the commit, so reads do not see them. It is for one goroutine.
//
// On Redis Cluster only the first record that is swapped is sure to conflict
// (see store.Batcher), so a transaction swaps at most one contended record.
type Tx struct {
	batch     store.Batch
	steps     []txStep
	err       error
	unbounded bool
	release   *Hold
}

// txStep is the writes batch.Writes[from:to].
type txStep struct {
	Step
	from, to int
}

// Step is what a table or a queue adds to a transaction besides its writes.
type Step struct {
	// Refused, if set, turns the refusal of one of the step's writes into the
	// commit's error. If that is nil, the transaction commits without the step.
	Refused func(error) error
	// Committed, if set, is given the step's writes and their outcomes.
	Committed func([]store.Write)
}

// Add adds writes to the transaction.
func (tx *Tx) Add(step Step, writes ...store.Write) {
	from := len(tx.batch.Writes)
	tx.batch.Writes = append(tx.batch.Writes, writes...)
	tx.steps = append(tx.steps, txStep{step, from, len(tx.batch.Writes)})
}

// OnCommit has f called once the transaction has committed.
func (tx *Tx) OnCommit(f func()) { tx.Add(Step{Committed: func([]store.Write) { f() }}) }

// Writes reports whether the transaction has a write to a record.
func (tx *Tx) Writes(key store.Key) bool {
	return slices.ContainsFunc(tx.batch.Writes, func(w store.Write) bool { return w.Key == key })
}

// Fail makes the commit return err, unless that is nil.
func (tx *Tx) Fail(err error) {
	if tx.err == nil {
		tx.err = err
	}
}

// Unbounded is for what has been promised already: the enqueues that follow
// ignore their queues' bounds, and are left out if they are duplicates. A full
// store takes the transaction if it can.
func (tx *Tx) Unbounded() *Tx {
	tx.unbounded, tx.batch.Drains = true, true
	return tx
}

// IsUnbounded reports whether Unbounded has been called.
func (tx *Tx) IsUnbounded() bool { return tx.unbounded }

// Release ends the lease of a lock with the commit, which saves a round trip.
// The lock must still be released afterwards.
func (tx *Tx) Release(h *Hold) { tx.release, tx.batch.Release = h, &h.lease.Lease }

// Transact commits what build adds to a transaction. If a record has changed
// since build read it, build is called again, so it must have no other effect.
// Its error is returned as it is, and ErrUnchanged counts as none.
func (m *Member) Transact(ctx context.Context, build func(*Tx) error) error {
	for attempt := 1; ; attempt++ {
		tx := new(Tx)
		var err error
		if m.updates.run(func() { err = build(tx) }); err != nil && !errors.Is(err, ErrUnchanged) {
			return err
		}
		if err := m.Commit(ctx, tx); !errors.Is(err, store.ErrConflict) || attempt == maxAttempts {
			return err
		}
		if !backOff(ctx, attempt) {
			return ctx.Err()
		}
	}
}

// Commit makes one attempt at a transaction, which cannot be used again.
func (m *Member) Commit(ctx context.Context, tx *Tx) error {
	if tx.err != nil {
		return tx.err
	}
	for len(tx.batch.Writes) > 0 || tx.release != nil {
		err := m.Batcher.Apply(ctx, &tx.batch)
		if err == nil {
			break
		}
		if err = tx.refused(err); err != nil {
			return err
		}
	}
	if tx.release != nil {
		m.leases.ended(tx.release.lease)
	}
	for _, step := range tx.steps {
		if step.Committed != nil {
			step.Committed(tx.batch.Writes[step.from:step.to])
		}
	}
	return nil
}

// refused returns the commit's error, or nil once it has dropped the refused step.
func (tx *Tx) refused(err error) error {
	place := slices.IndexFunc(tx.batch.Writes, func(w store.Write) bool { return !w.Optional && w.Refusal != nil && errors.Is(err, w.Refusal) })
	i := slices.IndexFunc(tx.steps, func(s txStep) bool { return s.from <= place && place < s.to })
	if i < 0 || tx.steps[i].Refused == nil {
		return err
	}
	dropped := tx.steps[i]
	if err = dropped.Refused(err); err != nil {
		return err
	}
	tx.batch.Writes = slices.Delete(tx.batch.Writes, dropped.from, dropped.to)
	tx.steps = slices.Delete(tx.steps, i, i+1)
	for ; i < len(tx.steps); i++ {
		tx.steps[i].from -= dropped.to - dropped.from
		tx.steps[i].to -= dropped.to - dropped.from
	}
	return nil
}
