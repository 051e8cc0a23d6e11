package queue

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Priority is from Normal to MPS. Higher goes first within a key, and among the
// keys that are ready on one member. MPS also goes ahead of any stored backlog.
type Priority uint8

// The lowest and the highest priority.
const (
	Normal Priority = 0
	MPS    Priority = 3
)

// Item is one piece of work.
type Item[T any] struct {
	// Key has 1 to 512 bytes, and no NUL.
	Key string
	// ID has up to 256 bytes and is unique within the key. If it is empty the queue
	// makes one, which saves a record.
	ID string
	// Value is the caller's own, and nil if there is no such item.
	Value    *T
	Priority Priority
	// Rank orders the items of one key and Priority, lowest first.
	Rank uint8
	// NotBefore, unless zero, is when the item takes its place in the line.
	// Expires, unless zero, is when it is given up.
	NotBefore, Expires time.Time

	// The queue sets the rest. Attempts counts those that asked for a retry or, in
	// a pull queue, the times that Receive has returned the item.
	Enqueued time.Time
	Attempts int
	// RetryAt is when the item's backoff ends, or Receive stops hiding it.
	RetryAt time.Time

	position string
	version  store.Version
	// revision changes only with Put. It is also the version of the record in ids.
	revision store.Version
	// indexed is set if the item has a record in ids.
	indexed bool
	// later is the part of the header that a later version added.
	later, payload []byte
}

const (
	maxKeyBytes = 512
	maxIDBytes  = 256
)

func (it *Item[T]) recordID() string { return it.Key + store.GroupSeparator + it.position }

func (it *Item[T]) expired(now time.Time) bool { return !it.Expires.IsZero() && !it.Expires.After(now) }

// A position sorts the items of a key: a digit for the priority, then the rank, a
// time and a serial number in hex. So the order of arrivals at different members rests on
// their clocks. It is also the ID of an item that was given none.
const positionBytes = 1 + 2*17

// serial orders positions of the same time, also across a restart.
var serial atomic.Int64

func init() { serial.Store(time.Now().UnixNano()) }

func (q *Queue[T]) newPosition(it *Item[T], now time.Time) string {
	at := nanos(now)
	for latest := q.latest.Load(); at > latest && !q.latest.CompareAndSwap(latest, at); {
		latest = q.latest.Load()
	}
	raw := [17]byte{it.Rank}
	binary.BigEndian.PutUint64(raw[1:], uint64(max(q.latest.Load(), nanos(it.NotBefore))))
	binary.BigEndian.PutUint64(raw[9:], uint64(serial.Add(1)))
	position := append(make([]byte, 0, positionBytes), '0'+byte(MPS-it.Priority))
	return string(hex.AppendEncode(position, raw[:]))
}

// afterPriority returns a cursor behind all the items of the same key, priority and rank.
func (it *Item[T]) afterPriority() string {
	return it.Key + store.GroupSeparator + it.position[:3] + "~"
}

var lastTime = time.Unix(0, math.MaxInt64)

func nanos(t time.Time) int64 {
	switch {
	case t.IsZero():
		return 0
	case t.After(lastTime):
		return math.MaxInt64
	case t.Unix() <= 0:
		return 1
	}
	return t.UnixNano()
}

func fromNanos(n uint64) time.Time {
	if n == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(n))
}

// An item is stored as itemFormat, the length of a header, the header and the
// payload. The header is headerFields numbers, the ID's length and the ID, and then
// whatever a later version adds, which is kept. Numbers are unsigned varints, and the
// third is reserved.
const (
	itemFormat   = 1
	headerFields = 7
)

func (it *Item[T]) encode() []byte {
	id := ""
	if it.indexed {
		id = it.ID
	}
	header := make([]byte, 0, 128)
	for _, n := range [headerFields + 1]uint64{uint64(it.revision), uint64(it.Attempts), 0, uint64(nanos(it.Enqueued)),
		uint64(nanos(it.NotBefore)), uint64(nanos(it.Expires)), uint64(nanos(it.RetryAt)), uint64(len(id))} {
		header = binary.AppendUvarint(header, n)
	}
	header = append(append(header, id...), it.later...)
	data := append(make([]byte, 0, 4+len(header)+len(it.payload)), itemFormat)
	data = binary.AppendUvarint(data, uint64(len(header)))
	return append(append(data, header...), it.payload...)
}

var errUnreadable = errors.New("a queued item is damaged, or a later version of sbiproxy wrote it")

// decodeItem reads all but the Value.
func decodeItem[T any](id string, record store.Record) (it Item[T], err error) {
	it.Key, it.position, _ = strings.Cut(id, store.GroupSeparator)
	data := record.Value
	if len(it.position) != positionBytes || it.position[0]-'0' > byte(MPS) || len(data) == 0 || data[0] != itemFormat {
		return it, errUnreadable
	}
	size, n := binary.Uvarint(data[1:])
	if n <= 0 || size > uint64(len(data)-1-n) {
		return it, errUnreadable
	}
	header, payload := data[1+n:][:size], data[1+n:][size:]
	var f [headerFields + 1]uint64
	for i := range f {
		if f[i], n = binary.Uvarint(header); n <= 0 {
			return it, errUnreadable
		}
		header = header[n:]
	}
	idBytes := f[headerFields]
	if idBytes > uint64(len(header)) {
		return it, errUnreadable
	}
	it.revision, it.Attempts = store.Version(f[0]), int(f[1])
	it.Enqueued, it.NotBefore, it.Expires, it.RetryAt = fromNanos(f[3]), fromNanos(f[4]), fromNanos(f[5]), fromNanos(f[6])
	if it.ID, it.indexed = it.position, idBytes > 0; it.indexed {
		it.ID = string(header[:idBytes])
	}
	rank, _ := strconv.ParseUint(it.position[1:3], 16, 8) // it is used only to sort
	it.Priority, it.Rank = MPS-Priority(it.position[0]-'0'), uint8(rank)
	it.version, it.later, it.payload = record.Version, header[idBytes:], payload
	return it, nil
}

// decode reads an item and its Value.
func (q *Queue[T]) decode(id string, record store.Record) (Item[T], error) {
	it, err := decodeItem[T](id, record)
	if err == nil {
		it.Value, err = q.codec.Unmarshal(it.payload)
	}
	return it, err
}

var anyVersion = store.Condition{AnyVersion: true}

// rewrite returns the write of an item in place of the version that it has, and
// gives it the new version.
func (q *Queue[T]) rewrite(it *Item[T]) store.Write {
	w := store.Write{Key: store.Key{Table: q.items, ID: it.recordID()}, Cond: store.Condition{Version: it.version}}
	it.version = store.NewVersion()
	w.Record = store.Record{Value: it.encode(), Version: it.version, Due: it.Expires}
	if !q.pushes() && !it.Expires.IsZero() && it.RetryAt.After(it.Expires) {
		w.Record.Due = it.RetryAt // its receiver may yet acknowledge it
	}
	return w
}

func (q *Queue[T]) idKey(key, id string) store.Key {
	return store.Key{Table: q.ids, ID: key + store.GroupSeparator + id}
}

// removal returns the writes that delete an item, if it is as it was read.
func (q *Queue[T]) removal(it *Item[T]) []store.Write {
	writes := []store.Write{{Key: store.Key{Table: q.items, ID: it.recordID()}, Cond: store.Condition{Version: it.version}}}
	if it.indexed {
		writes = append(writes, store.Write{Key: q.idKey(it.Key, it.ID), Cond: store.Condition{Version: it.revision}, Optional: true})
	}
	return writes
}
