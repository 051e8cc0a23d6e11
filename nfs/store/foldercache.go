package store

import (
	"math/rand/v2"
	"strings"
	"sync"
)

// recordCache has small records that were lately read from a folder, absent ones
// too, which spares their next read a transaction and a search. It never has a record
// that differs from the file's: a commit removes those that it changes beforehand,
// and keeps them out until it has ended.
type recordCache struct {
	mu      sync.Mutex
	records map[Key]Record // nil once closed
	// changing has the keys of the commit under way, and commits counts those that have ended.
	changing map[Key]struct{}
	commits  uint64
}

const (
	maxCachedRecords = 4096
	maxCachedBytes   = 1024 // of a record's ID and value
	// A full cache takes one record in admitOneIn. Those that are often read still get in,
	// and reads that range over far more records seldom pay for an eviction.
	admitOneIn = 16
)

// get returns, for a record that it lacks, what add needs.
func (c *recordCache) get(key Key) (record Record, found bool, commits uint64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	record, found = c.records[key]
	return record, found, c.commits
}

// add keeps a record that was read after get, unless a commit may have changed it since.
func (c *recordCache) add(key Key, record Record, commits uint64) {
	if len(key.ID)+len(record.Value) > maxCachedBytes {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, changing := c.changing[key]; changing || commits != c.commits || c.records == nil {
		return
	}
	if len(c.records) >= maxCachedRecords {
		if rand.N(admitOneIn) != 0 {
			return
		}
		for random := range c.records {
			delete(c.records, random)
			break
		}
	}
	key.ID = strings.Clone(key.ID) // it is often a part of a longer path
	c.records[key] = record
}

func (c *recordCache) beginChange(key Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.records, key)
	if c.changing == nil {
		c.changing = map[Key]struct{}{}
	}
	c.changing[key] = struct{}{}
}

// endChanges follows a commit, whatever its outcome.
func (c *recordCache) endChanges() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.changing)
	c.commits++
}

func (c *recordCache) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.records = nil
}
