// Package tasks runs short functions concurrently, on fewer goroutines than one each.
package tasks

import "sync"

// Runner is a go statement that spares most tasks a new goroutine and the growth
// of its stack: a goroutine that has finished a task takes the next. Its zero
// value is ready, and it keeps no goroutine while it has no task.
//
// While a task is pending, a goroutine has been started that has yet to take one.
// So no task waits for another, however long that one blocks.
type Runner struct {
	mu       sync.Mutex
	pending  []func() // from next on
	next     int
	starting bool
}

// Go runs task concurrently with the caller and with all other tasks.
func (r *Runner) Go(task func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pending = append(r.pending, task)
	r.startLocked()
}

func (r *Runner) startLocked() {
	if !r.starting && len(r.pending) > 0 {
		r.starting = true
		go r.work()
	}
}

func (r *Runner) work() {
	growStack(false)
	for task := r.take(true); task != nil; task = r.take(false) {
		task()
	}
}

func (r *Runner) take(first bool) (task func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if first {
		r.starting = false
	}
	if len(r.pending) == 0 {
		return nil
	}
	task, r.pending[r.next] = r.pending[r.next], nil
	if r.next++; r.next > len(r.pending)/2 {
		left := copy(r.pending, r.pending[r.next:])
		clear(r.pending[left:])
		r.pending, r.next = r.pending[:left], 0
	}
	r.startLocked()
	return task
}

// growStack takes a new goroutine's stack to 16 KiB in one step. Growing costs time
// for every frame, so it is cheap now, and dear deep in a JSON decoder. The frame
// is never used, and so never cleared.
//
//go:noinline
func growStack(use bool) {
	if use {
		var frame [8 << 10]byte
		keep(frame[:])
	}
}

//go:noinline
func keep([]byte) {}
