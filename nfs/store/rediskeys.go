package store

import (
	"hash/crc32"
	"strconv"
	"strings"
	"sync"
)

// IDs are spread over a fixed number of shards. All the keys of a shard carry
// one hash tag, so that a script on Redis Cluster can change a record and its
// indexes, and read its lease, together. The number is part of the layout.
const shards = 64

const clusterSlots = 16384

func shardOf(key Key) int { return int(crc32.ChecksumIEEE([]byte(key.group().ID)) % shards) }

// shardGroups has, for each shard, the name of a group that lies in it.
var shardGroups = sync.OnceValue(func() (groups *[shards]string) {
	groups = new([shards]string)
	for n, found := 0, 0; found < shards; n++ {
		if name := strconv.Itoa(n); groups[shardOf(Key{ID: name})] == "" {
			groups[shardOf(Key{ID: name})] = name
			found++
		}
	}
	return groups
})

// shardTags gives shard i the least number whose slot lies in the i-th equal
// range of slots, so that a cluster's usual split spreads the shards evenly.
var shardTags = sync.OnceValue(func() (tags *[shards]string) {
	tags = new([shards]string)
	for n, found := 0, 0; found < shards; n++ {
		tag := strconv.Itoa(n)
		if shard := clusterSlot(tag) / (clusterSlots / shards); tags[shard] == "" {
			tags[shard] = ":{" + tag + "}:"
			found++
		}
	}
	return tags
})

var shardSlots = sync.OnceValue(func() (slots *[shards]int) {
	slots = new([shards]int)
	for shard, tag := range shardTags() {
		slots[shard] = clusterSlot(strings.Trim(tag, ":{}"))
	}
	return slots
})

// clusterSlot is CRC-16/XMODEM, as the Redis Cluster specification has it.
func clusterSlot(tag string) int {
	var crc uint16
	for _, c := range []byte(tag) {
		crc ^= uint16(c) << 8
		for range 8 {
			crc = crc<<1 ^ 0x1021*(crc>>15)
		}
	}
	return int(crc % clusterSlots)
}

// recordKey names a string, as encodeRecord makes it.
func (l *link) recordKey(shard int, key Key) string {
	return l.prefix + shardTags()[shard] + "r:" + key.Table + ":" + key.ID
}

// leaseKey names a string that expires: the token's 8 bytes, then the holder.
func (l *link) leaseKey(shard int, key Key) string {
	return l.prefix + shardTags()[shard] + "l:" + key.Table + ":" + key.ID
}

// idsKey names a sorted set of a table's IDs, all with score 0.
func (l *link) idsKey(shard int, table string) string {
	return l.prefix + shardTags()[shard] + "ids:" + table
}

// dueKey names a sorted set of IDs, scored by due time.
func (l *link) dueKey(shard int, table string) string {
	return l.prefix + shardTags()[shard] + "due:" + table
}

// tablesKey names a set of the tables that have had a record in a shard.
func (l *link) tablesKey(shard int) string { return l.prefix + shardTags()[shard] + "tables" }

// absentKey names a key of a shard that never exists.
func (l *link) absentKey(shard int) string { return l.prefix + shardTags()[shard] + "absent" }
