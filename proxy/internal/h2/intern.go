package h2

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
)

const (
	// A connection's first entries are the ones that others have too. Sharing no
	// more than those keeps a peer that indexes every path from flushing the rest.
	internedEntries = 32
	longestInterned = 256
)

// interned lets the HPACK tables of all connections share their strings. These
// then stay in the cache, and an encoder knows them by their address.
var interned [1024]atomic.Pointer[string]

// intern returns s in memory of its own, which is that of an equal string if one is at hand.
func intern(s string) string {
	if len(s) > longestInterned {
		return strings.Clone(s)
	}
	slot := &interned[maphash.String(fieldSeed, s)%uint64(len(interned))]
	if known := slot.Load(); known != nil && *known == s {
		return *known
	}
	own := strings.Clone(s)
	slot.Store(&own)
	return own
}
