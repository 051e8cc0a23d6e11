package store

import (
	"encoding/binary"
	"errors"
	"time"
)

// Every store lays a record out as its version, its due time in Unix
// milliseconds (0 for none) and its value. Both numbers are big-endian.
const (
	versionBytes = 8
	dueBytes     = 8
	headerBytes  = versionBytes + dueBytes
)

var errDamaged = errors.New("the store holds a damaged record")

func encodeRecord(r Record) []byte {
	data := make([]byte, 0, headerBytes+len(r.Value))
	data = binary.BigEndian.AppendUint64(data, uint64(r.Version))
	data = binary.BigEndian.AppendUint64(data, dueMillis(r.Due))
	return append(data, r.Value...)
}

// decodeRecord returns a record whose Value is a part of data. Nil is an absent record.
func decodeRecord(data []byte) (Record, error) {
	if data == nil {
		return Record{}, nil
	}
	if len(data) < headerBytes {
		return Record{}, errDamaged
	}
	r := Record{Version: Version(binary.BigEndian.Uint64(data)), Value: data[headerBytes:]}
	if ms := binary.BigEndian.Uint64(data[versionBytes:]); ms != 0 {
		r.Due = time.UnixMilli(int64(ms))
	}
	return r, nil
}

// dueMillis rounds up, so that a record is never reported early.
func dueMillis(due time.Time) uint64 {
	if due.IsZero() {
		return 0
	}
	return uint64(max(due.Add(time.Millisecond-1).UnixMilli(), 1))
}

// dueEntry is a key of a local due index, which sorts by time.
func dueEntry(due time.Time, id string) []byte {
	return append(binary.BigEndian.AppendUint64(make([]byte, 0, dueBytes+len(id)), dueMillis(due)), id...)
}

func parseDueEntry(entry []byte, now time.Time) (id string, isDue bool) {
	return string(entry[dueBytes:]), int64(binary.BigEndian.Uint64(entry)) <= now.UnixMilli()
}
