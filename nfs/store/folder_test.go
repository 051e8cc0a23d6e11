package store

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	bolt "go.etcd.io/bbolt"
)

func TestFolderInUseIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	open(t, dir, Options{})
	if _, err := Open(dir, Options{}); !errors.Is(err, ErrLocked) || !strings.Contains(err.Error(), dir) {
		t.Errorf("got %v", err)
	}
}

// The limit on the size of files stands in for a full disk. It is the whole
// process's, so this test is not parallel.
func TestFullDiskLosesNothingAndPasses(t *testing.T) {
	s := open(t, t.TempDir(), Options{})
	var unlimited syscall.Rlimit
	want(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &unlimited), nil)
	lift := func() { want(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &unlimited), nil) }
	want(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 4 << 20, Max: unlimited.Max}), nil)
	defer lift()

	large, n := record(strings.Repeat("x", 200<<10)), 0
	key := func(i int) Key { return Key{"t", strconv.Itoa(i)} }
	var err error
	for ; n < 100; n++ {
		if err = s.Put(t.Context(), key(n), large, Condition{}); err != nil {
			break
		}
	}
	want(t, err, ErrFull)
	for i := range n {
		wantRecord(t, s, key(i), large)
	}
	wantRecord(t, s, key(n), Record{})
	lift()
	want(t, s.Put(t.Context(), key(n), large, Condition{}), nil)
}

func pending(key Key, r Record) *pendingBatch {
	return &pendingBatch{Batch: &Batch{Writes: []Write{{Key: key, Record: r}}}, done: make(chan error, 1)}
}

func TestWritesThatWaitShareOneCommit(t *testing.T) {
	s := open(t, t.TempDir(), Options{})
	f := s.(*observed).Batcher.(*folder)
	inTheWay, err := f.db.Begin(true)
	want(t, err, nil)
	before := inTheWay.ID()
	writes := make([]*pendingBatch, 100)
	for i := range writes {
		// Each key is created twice, and the second must see the first.
		writes[i] = pending(Key{"t", strconv.Itoa(i / 2)}, record(""))
		want(t, f.enqueue(t.Context(), writes[i]), nil)
	}
	want(t, inTheWay.Rollback(), nil)
	for i, w := range writes {
		want(t, <-w.done, []error{nil, ErrConflict}[i%2])
	}
	want(t, f.db.View(func(tx *bolt.Tx) error {
		if commits := tx.ID() - before + 1; commits > 2 {
			t.Errorf("100 writes took %d commits", commits)
		}
		return nil
	}), nil)
}

func TestFilesThatAreNotOursAreRefused(t *testing.T) {
	withBucket := func(name string) func(string) error {
		return func(path string) error {
			want(t, os.Remove(path), nil)
			db, err := bolt.Open(path, 0o600, nil)
			want(t, err, nil)
			defer db.Close()
			return db.Update(func(tx *bolt.Tx) error {
				b, err := tx.CreateBucket([]byte(name))
				want(t, err, nil)
				return b.Put([]byte("format"), []byte("3"))
			})
		}
	}
	for cause, spoil := range map[string]func(path string) error{
		`it has format "3"`:      withBucket("meta"),
		"another program":        withBucket("theirs"),
		"invalid database":       func(path string) error { return os.WriteFile(path, bytes.Repeat([]byte("text"), 1<<15), 0o600) },
		"restore it from a back": func(path string) error { return os.Truncate(path, int64(4*os.Getpagesize())) },
	} {
		dir := t.TempDir()
		s := open(t, dir, Options{})
		fill(t, s, "t", 2000)
		want(t, s.Close(), nil)
		want(t, spoil(filepath.Join(dir, fileName)), nil)
		if _, err := Open(dir, Options{}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

// A commit copies the pages that it changes, so even a removal needs room. Producers
// keep trying here, and take whatever room they can.
func TestQueueDrainsOnAFullDisk(t *testing.T) {
	var unlimited syscall.Rlimit
	want(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &unlimited), nil)
	for _, limit := range []uint64{512 << 10, 1 << 20} {
		t.Run(strconv.FormatUint(limit, 10), func(t *testing.T) {
			s := AsBatcher(open(t, t.TempDir(), Options{}))
			want(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: limit, Max: unlimited.Max}), nil)
			defer func() { want(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &unlimited), nil) }()
			write := func(i int, drains bool) error {
				key := strconv.Itoa(i * 7919 % 10007)
				b := &Batch{Drains: drains, Writes: []Write{
					{Key: Key{GroupedPrefix + "items", key + GroupSeparator + "x"}, Cond: always},
					{Key: Key{GroupedPrefix + "keys", key}, Cond: always},
					{Key: Key{"statuses", key}, Record: record("delivered"), Cond: always},
				}}
				if !drains {
					b.Writes[0].Record = Record{Value: make([]byte, 900), Version: NewVersion(), Due: noon}
					b.Writes[1].Record = Record{Version: NewVersion(), Due: noon}
					b.Writes = b.Writes[:2]
				}
				return s.Apply(t.Context(), b)
			}
			stored := 0
			fill := func() {
				err := write(stored, false)
				for ; err == nil; err = write(stored, false) {
					stored++
				}
				want(t, err, ErrFull)
			}
			fill()
			backlog := stored
			for i := range backlog {
				if err := write(i, true); err != nil {
					t.Fatalf("item %d of %d cannot be removed: %v", i, backlog, err)
				}
				fill()
			}
			if backlog < 50 {
				t.Errorf("the store took only %d items", backlog)
			}
			want(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &unlimited), nil)
			want(t, write(stored, false), nil)
		})
	}
}
