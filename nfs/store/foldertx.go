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
	// opened has the tiers that have been used, by kind and table.
	opened map[[2]string]tiers
	// sizes has those of the groups that have been counted, as they are now.
	sizes map[Key]int
}

func (t *folderTx) open(kind, table string) (b tiers, err error) {
	b, ok := t.opened[[2]string{kind, table}]
	if !ok {
		if b, err = createTiers(t.tx, kind, table); err == nil {
			t.opened[[2]string{kind, table}] = b
		}
	}
	return b, err
}

func (t *folderTx) version(key Key) (Version, error) {
	records, err := t.open(recordsBucket, key.Table)
	if err != nil {
		return Absent, err
	}
	data, _ := records.find([]byte(key.ID))
	record, err := decodeRecord(data)
	return record.Version, err
}

func (t *folderTx) groupSize(group Key) (int, error) {
	if n, counted := t.sizes[group]; counted {
		return n, nil
	}
	records, err := t.open(recordsBucket, group.Table)
	if err != nil {
		return 0, err
	}
	n := t.groups.count(records, group)
	t.groups.remember(group, n)
	t.sizes[group] = n
	return n, nil
}

func (t *folderTx) resizeGroup(record Key, delta int) {
	if n, counted := t.sizes[record.group()]; counted {
		t.sizes[record.group()] = n + delta
	}
	t.groups.add(record, delta)
}

// finish is called once, before the commit.
func (t *folderTx) finish(moveRecent bool) (err error) {
	if !t.changed {
		return errAllRefused
	}
	for _, b := range t.opened {
		if moveRecent {
			err = errors.Join(err, b.settle())
		}
	}
	if err != nil || t.marked {
		return err
	}
	return t.tx.Bucket(metaBucket).Put(formatKey, []byte(layout))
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
	records, err := t.open(recordsBucket, w.Key.Table)
	if err != nil {
		return err
	}
	id := []byte(w.Key.ID)
	candidates := records
	if w.Created && records.recent != nil {
		candidates.settled = nil // it has just been found absent
	}
	data, bucket := candidates.find(id)
	old, err := decodeRecord(data)
	if err != nil || bucket == nil && w.deletes() {
		return err
	}
	t.changed = true
	t.cache.beginChange(w.Key)
	if err := t.moveDue(w, old); err != nil {
		return err
	}
	switch {
	case w.deletes():
		t.resizeGroup(w.Key, -1)
		return deleteFrom(bucket, id)
	case bucket == nil:
		t.resizeGroup(w.Key, 1)
		return records.insert(id, encodeRecord(w.Record))
	}
	return bucket.Put(id, encodeRecord(w.Record))
}

func (t *folderTx) moveDue(w *Write, old Record) error {
	if dueMillis(old.Due) == dueMillis(w.Record.Due) {
		return nil
	}
	index, err := t.open(dueBucket, w.Key.Table)
	if err == nil && !old.Due.IsZero() {
		entry := dueEntry(old.Due, w.Key.ID)
		if _, bucket := index.find(entry); bucket != nil {
			err = deleteFrom(bucket, entry)
		}
	}
	if err == nil && !w.Record.Due.IsZero() {
		err = index.insert(dueEntry(w.Record.Due, w.Key.ID), []byte{})
	}
	return err
}

func (f *folder) Count(_ context.Context, table, group string) (n int, err error) {
	err = f.view(recordsBucket, table, func(records tiers) error {
		if n = records.len(); group != "" {
			n = f.groups.count(records, Key{table, group})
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

func (g *groupSizes) count(records tiers, group Key) int {
	g.mu.Lock()
	n, known := g.sizes[group]
	g.mu.Unlock()
	if known {
		return n
	}
	prefix := []byte(group.ID + GroupSeparator)
	for id := range records.from(prefix) {
		if !bytes.HasPrefix(id, prefix) {
			break
		}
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
