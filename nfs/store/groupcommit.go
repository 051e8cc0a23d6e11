package store

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"syscall"

	bolt "go.etcd.io/bbolt"
)

// One transaction takes this many writes, or stops once it has this many bytes.
const (
	maxBatch      = 1024
	maxBatchBytes = 16 << 20
)

// pendingWrite deletes where the record is absent.
type pendingWrite struct {
	key     Key
	record  Record
	cond    Condition
	refusal error
	done    chan error
}

func (f *folder) Put(ctx context.Context, key Key, record Record, cond Condition) error {
	if err := checkPut(key, record, cond); err != nil {
		return err
	}
	return f.write(ctx, key, record, cond)
}

func (f *folder) Delete(ctx context.Context, key Key, cond Condition) error {
	if err := checkWrite(key, cond); err != nil {
		return err
	}
	return f.write(ctx, key, Record{}, cond)
}

// write waits for the outcome of a write that it has queued even if ctx ends,
// so that the caller knows it.
func (f *folder) write(ctx context.Context, key Key, record Record, cond Condition) error {
	w := &pendingWrite{key: key, record: record, cond: cond, done: make(chan error, 1)}
	if err := f.enqueue(ctx, w); err != nil {
		return err
	}
	return <-w.done
}

func (f *folder) enqueue(ctx context.Context, w *pendingWrite) error {
	f.closing.RLock()
	defer f.closing.RUnlock()
	if f.closed {
		return errClosed
	}
	select {
	case f.writes <- w:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// commitWrites commits together the writes that arrived during the commit
// before. Unlike bbolt's Batch it never waits for company.
func (f *folder) commitWrites() {
	defer close(f.stopped)
	var batch []*pendingWrite
	for first := range f.writes {
		// The first write wakes this goroutine ahead of the writers that are ready to run.
		runtime.Gosched()
		batch = append(batch[:0], first)
		for size := len(first.record.Value); len(f.writes) > 0 && len(batch) < maxBatch && size < maxBatchBytes; {
			w := <-f.writes
			batch, size = append(batch, w), size+len(w.record.Value)
		}
		failure := f.commit(batch)
		for _, w := range batch {
			// A refusal may rest on a write of this batch, so it stands only if that does.
			if failure != nil {
				w.done <- failure
			} else {
				w.done <- w.refusal
			}
		}
		clear(batch)
	}
}

var errAllRefused = errors.New("nothing to commit")

func (f *folder) commit(batch []*pendingWrite) error {
	err := guarded(func() error {
		return f.db.Update(func(tx *bolt.Tx) error {
			outcome := errAllRefused
			for _, w := range batch {
				if err := f.apply(tx, w); err != nil {
					return err
				}
				if w.refusal == nil {
					outcome = nil
				}
			}
			return outcome
		})
	})
	switch {
	case err == nil || errors.Is(err, errAllRefused):
		return nil
	case outOfSpace(err):
		return fmt.Errorf("%w: %w", ErrFull, err)
	}
	return fmt.Errorf("%w: %w", ErrUncertain, err)
}

// outOfSpace compares text, since bbolt does not wrap the errors of growing its file.
func outOfSpace(err error) bool {
	for _, errno := range []syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if strings.Contains(err.Error(), errno.Error()) {
			return true
		}
	}
	return false
}

func (f *folder) apply(tx *bolt.Tx, w *pendingWrite) error {
	records, err := tx.CreateBucketIfNotExists([]byte(recordsBucket + w.key.Table))
	if err != nil {
		return err
	}
	// Subscribers tend to arrive in the order of their IDs, which bbolt's even split leaves half empty.
	records.FillPercent = 0.75
	id := []byte(w.key.ID)
	old, err := decodeRecord(records.Get(id))
	if w.refusal = err; err == nil {
		w.refusal = f.check(w.cond, old.Version)
	}
	if w.refusal != nil {
		return nil
	}
	if err := moveDue(tx, w, old); err != nil {
		return err
	}
	switch had, has := old.Version != Absent, w.record.Version != Absent; {
	case has && had:
		return records.Put(id, encodeRecord(w.record))
	case has:
		return errors.Join(records.Put(id, encodeRecord(w.record)), records.SetSequence(records.Sequence()+1))
	case had:
		return errors.Join(records.Delete(id), records.SetSequence(records.Sequence()-1))
	}
	return nil
}

func moveDue(tx *bolt.Tx, w *pendingWrite, old Record) error {
	if dueMillis(old.Due) == dueMillis(w.record.Due) {
		return nil
	}
	index, err := tx.CreateBucketIfNotExists([]byte(dueBucket + w.key.Table))
	if err == nil && !old.Due.IsZero() {
		err = index.Delete(dueEntry(old.Due, w.key.ID))
	}
	if err == nil && !w.record.Due.IsZero() {
		err = index.Put(dueEntry(w.record.Due, w.key.ID), []byte{})
	}
	return err
}
