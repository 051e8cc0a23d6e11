package routing

import (
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"
)

// memory is a bounded table that costs no lock until something is in it.
type memory[K comparable, V any] struct {
	cache *lru.Cache[K, V]
	used  atomic.Bool
}

func newMemory[K comparable, V any](size int) *memory[K, V] {
	cache, _ := lru.New[K, V](max(size, 1)) // fails only on a size below 1
	return &memory[K, V]{cache: cache}
}

func (m *memory[K, V]) get(key K) (value V, ok bool) {
	if !m.used.Load() {
		return value, false
	}
	return m.cache.Get(key)
}

func (m *memory[K, V]) put(key K, value V) {
	m.used.Store(true)
	m.cache.Add(key, value)
}

func (m *memory[K, V]) forget(key K) {
	if m.used.Load() {
		m.cache.Remove(key)
	}
}
