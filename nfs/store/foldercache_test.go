package store

import (
	"strconv"
	"strings"
	"sync"
	"testing"
)

func TestCachedReadsAreNeverStale(t *testing.T) {
	t.Parallel()
	s, key := open(t, t.TempDir(), Options{}), Key{"t", "x"}
	done := make(chan struct{})
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(done)
	readers.Go(func() {
		for {
			// A listing reads the file, so Get must be at least as new.
			page, _ := s.List(t.Context(), key.Table, "", "", 1)
			if got, _ := s.Get(t.Context(), key); len(page.Entries) > 0 && got.Version < page.Entries[0].Version {
				t.Errorf("Get has version %d after List had %d", got.Version, page.Entries[0].Version)
			}
			select {
			case <-done:
				return
			default:
			}
		}
	})
	for version := Version(1); version <= 100; version++ {
		written := Record{Value: []byte("v"), Version: version}
		want(t, s.Put(t.Context(), key, written, always), nil)
		wantRecord(t, s, key, written)
	}
}

func TestCacheRefusesWhatACommitMayHaveChanged(t *testing.T) {
	c, key := recordCache{records: map[Key]Record{}}, Key{"t", "x"}
	_, _, commits := c.get(key)
	c.beginChange(key)
	for _, when := range []string{"during", "after"} {
		if c.add(key, record("old"), commits); len(c.records) > 0 {
			t.Errorf("a record that was read before a commit was kept %s it", when)
		}
		c.endChanges()
	}
}

func TestCacheIsBounded(t *testing.T) {
	c := recordCache{records: map[Key]Record{}}
	for size, kept := range map[int]int{maxCachedBytes - 2: 1, maxCachedBytes - 1: 1, maxCachedBytes: 0} {
		if c.add(Key{"t", "x"}, record(strings.Repeat("v", size)), 0); len(c.records) != kept {
			t.Errorf("%d records of %d bytes were kept", len(c.records), size)
		}
		clear(c.records)
	}
	for i := range 2 * maxCachedRecords {
		if c.add(Key{"t", strconv.Itoa(i)}, Record{}, 0); len(c.records) != min(i+1, maxCachedRecords) {
			t.Fatalf("%d of %d records are kept", len(c.records), i+1)
		}
	}
}
