package store

import (
	"bytes"
	"errors"
	"iter"

	bolt "go.etcd.io/bbolt"
)

// tiers is one ordered map in two buckets. A commit rewrites every page on the way
// to each key that it changes, which in a large tree is several pages for each key.
// Most of a queue's records live for a few commits, so new keys of a grouped table
// go to a small bucket, and only those that last are moved to the large one.
//
// A key is in one bucket at most. Each bucket's sequence counts its keys.
type tiers struct {
	// Either may be nil. In a write transaction, recent is nil only outside a grouped table.
	settled, recent *bolt.Bucket
}

const (
	recentPrefix = "recent/"
	// The recent keys are moved when there are maxRecent, and in one commit of settleEvery.
	maxRecent   = 512
	settleEvery = 256
)

// openTiers takes recordsBucket or dueBucket as the kind.
func openTiers(tx *bolt.Tx, kind, table string) tiers {
	t := tiers{settled: tx.Bucket([]byte(kind + table))}
	if (Key{Table: table}).grouped() {
		t.recent = tx.Bucket([]byte(recentPrefix + kind + table))
	}
	return t
}

func createTiers(tx *bolt.Tx, kind, table string) (t tiers, err error) {
	if t.settled, err = tx.CreateBucketIfNotExists([]byte(kind + table)); err != nil {
		return t, err
	}
	// Keys tend to arrive in their order, which bbolt's even split leaves half empty.
	t.settled.FillPercent = 0.75
	if (Key{Table: table}).grouped() {
		t.recent, err = tx.CreateBucketIfNotExists([]byte(recentPrefix + kind + table))
	}
	return t, err
}

// find returns a key's value and its bucket, or nil and nil.
func (t tiers) find(key []byte) ([]byte, *bolt.Bucket) {
	for _, b := range [...]*bolt.Bucket{t.recent, t.settled} {
		if b != nil {
			if value := b.Get(key); value != nil {
				return value, b
			}
		}
	}
	return nil, nil
}

func (t tiers) len() (n int) {
	for _, b := range [...]*bolt.Bucket{t.recent, t.settled} {
		if b != nil {
			n += int(b.Sequence())
		}
	}
	return n
}

// insert adds a key that is absent.
func (t tiers) insert(key, value []byte) error {
	b := t.recent
	if b == nil {
		b = t.settled
	}
	return errors.Join(b.Put(key, value), b.SetSequence(b.Sequence()+1))
}

// deleteFrom allows for a due index of format 1, which is not counted.
func deleteFrom(b *bolt.Bucket, key []byte) error {
	return errors.Join(b.Delete(key), b.SetSequence(max(b.Sequence(), 1)-1))
}

// settle moves the recent keys, if it is time to.
func (t tiers) settle() error {
	if t.recent == nil || t.recent.Sequence() < maxRecent && t.recent.Tx().ID()%settleEvery != 0 {
		return nil
	}
	var keys [][]byte
	err := t.recent.ForEach(func(key, value []byte) error {
		keys = append(keys, key)
		return tiers{settled: t.settled}.insert(key, value)
	})
	for _, key := range keys {
		err = errors.Join(err, deleteFrom(t.recent, key))
	}
	return err
}

// from yields the keys that are not less than first, in order, with their values.
func (t tiers) from(first []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		var cursors [2]*bolt.Cursor
		var keys, values [2][]byte
		for i, b := range [...]*bolt.Bucket{t.recent, t.settled} {
			if b != nil {
				cursors[i] = b.Cursor()
				keys[i], values[i] = cursors[i].Seek(first)
			}
		}
		for {
			i := 0
			if keys[0] == nil || keys[1] != nil && bytes.Compare(keys[1], keys[0]) < 0 {
				i = 1
			}
			if keys[i] == nil || !yield(keys[i], values[i]) {
				return
			}
			keys[i], values[i] = cursors[i].Next()
		}
	}
}
