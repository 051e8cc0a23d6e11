package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"syscall"

	bolt "go.etcd.io/bbolt"
)

// One transaction takes this many batches, or stops once it has this many bytes.
const (
	maxBatch      = 1024
	maxBatchBytes = 16 << 20
)

type pendingBatch struct {
	*Batch
	refusal error
	done    chan error
}

func (f *folder) Put(ctx context.Context, key Key, record Record, cond Condition) error {
	return put(ctx, f, key, record, cond)
}

func (f *folder) Delete(ctx context.Context, key Key, cond Condition) error {
	return remove(ctx, f, key, cond)
}

// Apply waits for the outcome of a batch that it has queued even if ctx ends,
// so that the caller knows it.
func (f *folder) Apply(ctx context.Context, b *Batch) error {
	if err := b.validate(); err != nil {
		return err
	}
	p := &pendingBatch{Batch: b, done: make(chan error, 1)}
	if err := f.enqueue(ctx, p); err != nil {
		return err
	}
	if err := <-p.done; err != nil || b.Release == nil {
		return err
	}
	return f.Release(ctx, *b.Release)
}

func (f *folder) enqueue(ctx context.Context, p *pendingBatch) error {
	f.closing.RLock()
	defer f.closing.RUnlock()
	if f.closed {
		return errClosed
	}
	select {
	case f.writes <- p:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (b *Batch) size() (n int) {
	for i := range b.Writes {
		n += len(b.Writes[i].Record.Value)
	}
	return n
}

// commitWrites commits together the batches that arrived during the commit
// before. Unlike bbolt's Batch it never waits for company.
func (f *folder) commitWrites() {
	defer close(f.stopped)
	var group []*pendingBatch
	for first := range f.writes {
		// The first write wakes this goroutine ahead of the writers that are ready to run.
		runtime.Gosched()
		group = append(group[:0], first)
		for size := first.size(); len(f.writes) > 0 && len(group) < maxBatch && size < maxBatchBytes; {
			p := <-f.writes
			group, size = append(group, p), size+p.size()
		}
		f.settle(group)
		clear(group)
	}
}

// settle commits a group and answers its writers. On a full disk, each batch that
// drains gets a transaction of its own, which the file's free pages can hold.
func (f *folder) settle(group []*pendingBatch) {
	failure := f.commit(group, true)
	if errors.Is(failure, ErrFull) {
		failure = f.commit(group, false)
	}
	for i, p := range group {
		if p.Drains && len(group) > 1 && errors.Is(failure, ErrFull) {
			f.settle(group[i : i+1])
		} else {
			// A refusal may rest on a write of this group, so it stands only if that does.
			p.done <- cmp.Or(failure, p.refusal)
		}
	}
}

var errAllRefused = errors.New("nothing to commit")

// commit may also move recent keys to their large bucket, which takes room.
func (f *folder) commit(group []*pendingBatch, moveRecent bool) error {
	err := guarded(func() error {
		return f.db.Update(func(tx *bolt.Tx) error {
			t := &folderTx{folder: f, tx: tx, opened: map[[2]string]tiers{}, sizes: map[Key]int{}}
			full := f.reserve.ensure(tx)
			for _, p := range group {
				if p.refusal = full; full == nil || p.Drains {
					p.refusal = p.judge(t)
				}
				if p.refusal != nil {
					continue
				}
				if err := t.apply(p.Writes); err != nil {
					return err
				}
			}
			return t.finish(moveRecent && full == nil)
		})
	})
	f.cache.endChanges()
	if f.marked = f.marked || err == nil; err == nil || errors.Is(err, errAllRefused) {
		return nil
	}
	f.groups.forget()
	if outOfSpace(err) {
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
