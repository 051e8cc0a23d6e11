// Package cache is a bounded map for tables that are read for each request, from
// every core, and seldom changed.
package cache

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
)

// Cache holds a bounded number of entries. Reading it takes no lock and does not
// allocate, and a use writes to an entry only once between two passes of eviction.
//
// Eviction is by second chance, which approximates LRU: the oldest entry goes,
// unless it has been used since it became the newest, and then it becomes that again.
type Cache[K comparable, V any] struct {
	seed maphash.Seed
	// table is nil while there is no entry.
	table atomic.Pointer[table[K, V]]
	// What readers load is on another cache line than what writers store.
	_ [64]byte

	mu         sync.Mutex
	len, limit int
	// oldest is the start of a ring of all entries.
	oldest *entry[K, V]
}

// table is a hash table of chains. Its length is a power of two.
type table[K comparable, V any] struct {
	buckets []atomic.Pointer[entry[K, V]]
	// link says which of an entry's links the chains use. A larger table is built
	// with the other one, so that readers can go on in this one meanwhile.
	link uint8
}

// entry keeps its links when it leaves the table, since a reader may be at it.
type entry[K comparable, V any] struct {
	links      [2]atomic.Pointer[entry[K, V]]
	hash       uint64
	referenced atomic.Bool
	key        K
	value      V

	older, newer *entry[K, V]
}

const fewestBuckets = 8

// New returns a Cache for at most limit entries, or for one if limit is less. It
// takes memory as it fills.
func New[K comparable, V any](limit int) *Cache[K, V] {
	return &Cache[K, V]{seed: maphash.MakeSeed(), limit: max(limit, 1)}
}

// Empty reports whether there is no entry, so that a caller need not make a key.
func (c *Cache[K, V]) Empty() bool { return c.table.Load() == nil }

// Get returns a key's value, which counts as a use of it.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	e := c.find(key)
	if e == nil {
		return value, false
	}
	if !e.referenced.Load() {
		e.referenced.Store(true)
	}
	return e.value, true
}

// Peek is Get that does not count as a use.
func (c *Cache[K, V]) Peek(key K) (value V, ok bool) {
	if e := c.find(key); e != nil {
		return e.value, true
	}
	return value, false
}

func (c *Cache[K, V]) find(key K) *entry[K, V] {
	for t := c.table.Load(); t != nil; {
		hash := maphash.Comparable(c.seed, key)
		for e := t.bucket(hash).Load(); e != nil; e = e.links[t.link].Load() {
			if e.hash == hash && e.key == key {
				return e
			}
		}
		// A miss counts only in the current table: an older one's links may be in other use.
		searched := t
		if t = c.table.Load(); t == searched {
			break
		}
	}
	return nil
}

// Put sets a key's value and makes it the newest. To replace a value is also to use
// it. Put returns the value that was evicted to make room, if one was.
func (c *Cache[K, V]) Put(key K, value V) (evicted V, ok bool) {
	e := c.newEntry(key, value)
	c.mu.Lock()
	defer c.mu.Unlock()
	if old := c.find(key); old != nil {
		c.replace(old, e)
	} else if victim := c.insert(e); victim != nil {
		return victim.value, true
	}
	return evicted, false
}

// PutIfAbsent returns the value that a key has, and gives it this one if it has none.
func (c *Cache[K, V]) PutIfAbsent(key K, value V) V {
	c.mu.Lock()
	defer c.mu.Unlock()
	if known, ok := c.Get(key); ok {
		return known
	}
	c.insert(c.newEntry(key, value))
	return value
}

// Remove forgets a key. It takes no lock for one that is absent.
func (c *Cache[K, V]) Remove(key K) {
	if c.find(key) == nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.find(key); e != nil {
		if c.remove(e); c.len == 0 {
			c.table.Store(nil)
		}
	}
}

// Values returns all values, the oldest first.
func (c *Cache[K, V]) Values() []V {
	c.mu.Lock()
	defer c.mu.Unlock()
	values := make([]V, 0, c.len)
	for e := c.oldest; len(values) < c.len; e = e.newer {
		values = append(values, e.value)
	}
	return values
}

func (c *Cache[K, V]) newEntry(key K, value V) *entry[K, V] {
	return &entry[K, V]{hash: maphash.Comparable(c.seed, key), key: key, value: value}
}

// The methods of Cache from here on need mu.

func (c *Cache[K, V]) insert(e *entry[K, V]) (victim *entry[K, V]) {
	if c.len == c.limit {
		// One round at most, however fast readers use the entries again.
		for n := 0; n < c.len && c.oldest.referenced.Swap(false); n++ {
			c.oldest = c.oldest.newer
		}
		victim = c.oldest
		c.remove(victim)
	}
	c.tableWithRoom().add(e)
	c.enqueue(e)
	return victim
}

// replace takes old's place in its chain in one step, so that a reader finds one of the two.
func (c *Cache[K, V]) replace(old, e *entry[K, V]) {
	t := c.table.Load()
	e.referenced.Store(true)
	e.links[t.link].Store(old.links[t.link].Load())
	t.linkTo(old).Store(e)
	c.dequeue(old)
	c.enqueue(e)
}

func (c *Cache[K, V]) remove(e *entry[K, V]) {
	t := c.table.Load()
	t.linkTo(e).Store(e.links[t.link].Load())
	c.dequeue(e)
}

func (c *Cache[K, V]) tableWithRoom() *table[K, V] {
	size, link := fewestBuckets, uint8(0)
	if t := c.table.Load(); t != nil {
		if c.len < len(t.buckets) {
			return t
		}
		size, link = 2*len(t.buckets), 1-t.link
	}
	t := &table[K, V]{make([]atomic.Pointer[entry[K, V]], size), link}
	for e, n := c.oldest, 0; n < c.len; e, n = e.newer, n+1 {
		t.add(e)
	}
	c.table.Store(t)
	// The old links would keep entries alive after their removal.
	for e, n := c.oldest, 0; n < c.len; e, n = e.newer, n+1 {
		e.links[1-link].Store(nil)
	}
	return t
}

func (c *Cache[K, V]) enqueue(e *entry[K, V]) {
	if c.len++; c.len == 1 {
		c.oldest, e.older = e, e
	}
	e.older, e.newer = c.oldest.older, c.oldest
	e.older.newer, e.newer.older = e, e
}

func (c *Cache[K, V]) dequeue(e *entry[K, V]) {
	e.older.newer, e.newer.older = e.newer, e.older
	if c.len--; c.len == 0 {
		c.oldest = nil
	} else if c.oldest == e {
		c.oldest = e.newer
	}
}

func (t *table[K, V]) bucket(hash uint64) *atomic.Pointer[entry[K, V]] {
	return &t.buckets[hash&uint64(len(t.buckets)-1)]
}

func (t *table[K, V]) add(e *entry[K, V]) {
	head := t.bucket(e.hash)
	e.links[t.link].Store(head.Load())
	head.Store(e)
}

// linkTo returns the bucket or the link that points to e, which is in the table.
func (t *table[K, V]) linkTo(e *entry[K, V]) *atomic.Pointer[entry[K, V]] {
	link := t.bucket(e.hash)
	for link.Load() != e {
		link = &link.Load().links[t.link]
	}
	return link
}
