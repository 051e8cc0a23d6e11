package store

import (
	"bytes"
	"context"
	"errors"
	"sync"

	bolt "go.etcd.io/bbolt"
)

// folderTx is one write transaction on a folder.
type folderTx struct {
	*folder
	tx      *bolt.Tx
	changed bool
}

func (t *folderTx) version(key Key) (Version, error) {
	records := t.tx.Bucket([]byte(recordsBucket + key.Table))
	if records == nil {
		return Absent, nil
	}
	record, err := decodeRecord(records.Get([]byte(key.ID)))
	return record.Version, err
}

func (t *folderTx) groupSize(group Key) (int, error) {
	n := t.groups.count(t.tx, group)
	t.groups.remember(group, n)
	return n, nil
}

func (t *folderTx) apply(writes []Write) error {
	for i := range writes {
		if w := &writes[i]; w.Refusal == nil {
			if err := t.write(w); err != nil {
				return err
			}
		}
	}
	return nil
}

func (t *folderTx) write(w *Write) error {
	records, err := t.tx.CreateBucketIfNotExists([]byte(recordsBucket + w.Key.Table))
	if err != nil {
		return err
	}
	// Subscribers tend to arrive in the order of their IDs, which bbolt's even split leaves half empty.
	records.FillPercent = 0.75
	id := []byte(w.Key.ID)
	old, err := decodeRecord(records.Get(id))
	if err != nil || old.Version == Absent && w.deletes() {
		return err
	}
	t.changed = true
	if err := t.moveDue(w, old); err != nil {
		return err
	}
	switch {
	case w.deletes():
		t.groups.add(w.Key, -1)
		return errors.Join(records.Delete(id), records.SetSequence(records.Sequence()-1))
	case old.Version == Absent:
		t.groups.add(w.Key, 1)
		return errors.Join(records.Put(id, encodeRecord(w.Record)), records.SetSequence(records.Sequence()+1))
	}
	return records.Put(id, encodeRecord(w.Record))
}

func (t *folderTx) moveDue(w *Write, old Record) error {
	if dueMillis(old.Due) == dueMillis(w.Record.Due) {
		return nil
	}
	index, err := t.tx.CreateBucketIfNotExists([]byte(dueBucket + w.Key.Table))
	if err == nil && !old.Due.IsZero() {
		err = index.Delete(dueEntry(old.Due, w.Key.ID))
	}
	if err == nil && !w.Record.Due.IsZero() {
		err = index.Put(dueEntry(w.Record.Due, w.Key.ID), []byte{})
	}
	return err
}

func (f *folder) Count(_ context.Context, table, group string) (n int, err error) {
	err = f.view(recordsBucket+table, func(b *bolt.Bucket) error {
		if n = int(b.Sequence()); group != "" {
			n = f.groups.count(b.Tx(), Key{table, group})
		}
		return nil
	})
	return n, err
}

// groupSizes caches the sizes of the groups that are too large to count at each
// write. Only the committing goroutine changes it.
type groupSizes struct {
	mu    sync.Mutex
	sizes map[Key]int
}

const (
	largeGroup     = 256
	maxLargeGroups = 4096
)

func (g *groupSizes) count(tx *bolt.Tx, group Key) int {
	g.mu.Lock()
	n, known := g.sizes[group]
	g.mu.Unlock()
	records := tx.Bucket([]byte(recordsBucket + group.Table))
	if known || records == nil {
		return n
	}
	prefix, c := []byte(group.ID+GroupSeparator), records.Cursor()
	for id, _ := c.Seek(prefix); bytes.HasPrefix(id, prefix); id, _ = c.Next() {
		n++
	}
	return n
}

func (g *groupSizes) remember(group Key, n int) {
	if n < largeGroup {
		return
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.sizes == nil || len(g.sizes) > maxLargeGroups {
		g.sizes = map[Key]int{}
	}
	g.sizes[group] = n
}

func (g *groupSizes) add(record Key, delta int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	group := record.group()
	if n := g.sizes[group] + delta; n >= largeGroup {
		g.sizes[group] = n
	} else {
		delete(g.sizes, group)
	}
}

func (g *groupSizes) forget() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sizes = nil
}
