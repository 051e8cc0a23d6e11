package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// folder is a bbolt file. Each table has tiers of records, and tiers that are its due index.
type folder struct {
	localLeases
	db      *bolt.DB
	reserve reserve
	groups  groupSizes
	cache   recordCache
	// marked is set once a commit has made sure of the format. Only commits use it.
	marked bool

	closing sync.RWMutex // orders sends on writes before its close
	closed  bool
	writes  chan *pendingBatch
	stopped chan struct{}
}

const (
	fileName      = "state.db"
	recordsBucket = "records/"
	dueBucket     = "due/"
	// lockWait covers a predecessor that has been killed but has yet to exit.
	lockWait = time.Second
)

var metaBucket, formatKey = []byte("meta"), []byte("format")

func openFolder(dir string, mustExist bool) (Store, error) {
	path := filepath.Join(dir, fileName)
	if _, err := os.Stat(path); mustExist && errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("opening the store in %s: there is no store there", dir)
	}
	var db *bolt.DB
	var file *os.File
	err := guarded(func() (err error) {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		options := &bolt.Options{Timeout: lockWait, FreelistType: bolt.FreelistMapType, NoStatistics: true}
		options.OpenFile = func(name string, flag int, mode os.FileMode) (_ *os.File, err error) {
			file, err = os.OpenFile(name, flag, mode)
			return file, err
		}
		if db, err = bolt.Open(path, 0o600, options); err != nil {
			return err
		}
		return adoptLayout(db, dir)
	})
	if err != nil {
		if db != nil {
			_ = db.Close() // nothing was written
		}
		if errors.Is(err, bolterrors.ErrTimeout) {
			err = fmt.Errorf("%w; stop that process, give this one a folder of its own, or share state through Redis", ErrLocked)
		}
		return nil, fmt.Errorf("opening the store in %s: %w", dir, err)
	}
	f := &folder{db: db, reserve: reserve{file: file}, writes: make(chan *pendingBatch, maxBatch), stopped: make(chan struct{})}
	f.cache.records = map[Key]Record{}
	go f.commitWrites()
	return f, nil
}

// adoptLayout checks a file's format, or marks a new file. It writes nothing to
// an old one, which therefore opens on a full disk; the first commit raises its format.
func adoptLayout(db *bolt.DB, dir string) error {
	isNew := false
	err := db.View(func(tx *bolt.Tx) error {
		if info, err := os.Stat(db.Path()); err == nil && info.Size() < tx.Size() {
			return fmt.Errorf("%s is cut short; restore it from a backup", fileName)
		}
		if b := tx.Bucket(metaBucket); b != nil {
			return checkLayout(string(b.Get(formatKey)))
		}
		if first, _ := tx.Cursor().First(); first != nil {
			return fmt.Errorf("%s belongs to another program", fileName)
		}
		isNew = true
		return nil
	})
	if !isNew {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		b, err := tx.CreateBucket(metaBucket)
		if err != nil {
			return err
		}
		return b.Put(formatKey, []byte(layout))
	})
	syncFolder(dir)
	syncFolder(filepath.Dir(filepath.Clean(dir)))
	return err
}

// syncFolder makes the names in a folder outlive a power cut, where the file system can.
func syncFolder(dir string) {
	if d, err := os.Open(dir); err == nil {
		_ = d.Sync()
		d.Close()
	}
}

// guarded turns the panic, or the fault in the mapped file, with which bbolt
// meets a damaged page into an error.
func guarded(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("%s is damaged; restore it from a backup (%v)", fileName, r)
		}
	}()
	return f()
}

func (f *folder) view(kind, table string, read func(tiers) error) error {
	return f.viewAll(func(tx *bolt.Tx) error { return read(openTiers(tx, kind, table)) })
}

func (f *folder) viewAll(read func(*bolt.Tx) error) error {
	err := guarded(func() error { return f.db.View(read) })
	if errors.Is(err, bolterrors.ErrDatabaseNotOpen) {
		return errClosed
	}
	return err
}

func (f *folder) Get(_ context.Context, key Key) (Record, error) {
	record, cached, commits := f.cache.get(key)
	if cached {
		return record, nil
	}
	err := f.view(recordsBucket, key.Table, func(records tiers) (err error) {
		data, _ := records.find([]byte(key.ID))
		record, err = decodeRecord(slices.Clip(bytes.Clone(data)))
		return err
	})
	if err == nil {
		f.cache.add(key, record, commits)
	}
	return record, err
}

func (f *folder) List(_ context.Context, table, prefix, cursor string, limit int) (page Page, err error) {
	err = f.view(recordsBucket, table, func(records tiers) error {
		for id, data := range records.from([]byte(listStart(prefix, cursor))) {
			if !bytes.HasPrefix(id, []byte(prefix)) || page.full(limit) {
				break
			}
			record, err := decodeRecord(bytes.Clone(data))
			if err != nil {
				return err
			}
			page.Entries = append(page.Entries, Entry{string(id), record})
		}
		return nil
	})
	return page, err
}

func (f *folder) Due(_ context.Context, table string, now time.Time, limit int) (ids []string, err error) {
	err = f.view(dueBucket, table, func(index tiers) error {
		for entry := range index.from(nil) {
			id, isDue := parseDueEntry(entry, now)
			if !isDue || len(ids) >= limit {
				break
			}
			if !f.leased(Key{table, id}) {
				ids = append(ids, id)
			}
		}
		return nil
	})
	return ids, err
}

func (f *folder) Tables(context.Context) (map[string]int, error) {
	counts := map[string]int{}
	return counts, f.viewAll(func(tx *bolt.Tx) error {
		return tx.ForEach(func(name []byte, b *bolt.Bucket) error {
			name = bytes.TrimPrefix(name, []byte(recentPrefix))
			if table, ok := bytes.CutPrefix(name, []byte(recordsBucket)); ok && b.Sequence() > 0 {
				counts[string(table)] += int(b.Sequence())
			}
			return nil
		})
	})
}

func (f *folder) Acquire(ctx context.Context, lease Lease, ttl time.Duration) (string, Record, error) {
	return f.acquire(ctx, lease, ttl, f.Get)
}

func (f *folder) Close() error {
	f.closing.Lock()
	if !f.closed {
		f.closed = true
		close(f.writes)
	}
	f.closing.Unlock()
	<-f.stopped
	f.cache.close()
	return f.db.Close()
}
