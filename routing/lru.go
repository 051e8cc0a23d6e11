package routing

import (
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"
)

// lazyLRU is a bounded table that costs no lock until something is in it.
type lazyLRU[K comparable, V any] struct {
	cache *lru.Cache[K, V]
	used  atomic.Bool
}

func newLazyLRU[K comparable, V any](size int) *lazyLRU[K, V] {
	cache, _ := lru.New[K, V](max(size, 1)) // fails only on a size below 1
	return &lazyLRU[K, V]{cache: cache}
}

func (m *lazyLRU[K, V]) get(key K) (value V, ok bool) {
	if !m.used.Load() {
		return value, false
	}
	return m.cache.Get(key)
}

func (m *lazyLRU[K, V]) put(key K, value V) {
	m.used.Store(true)
	m.cache.Add(key, value)
}

func (m *lazyLRU[K, V]) forget(key K) {
	if m.used.Load() {
		m.cache.Remove(key)
	}
}
