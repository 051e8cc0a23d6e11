// Package store keeps the state of the embedded NFs: in memory, in a folder, or
// in Redis, where several nodes share it.
//
// A store holds tables of records. A write changes a record's value and its
// place in the due index, and can depend on the record's version and on a lease
// with the same ID. A Batcher makes several such writes at once.
package store

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// Store is safe for concurrent use. A write that returned nil is durable.
type Store interface {
	// Get returns a record, whose Version is Absent if there is none.
	Get(ctx context.Context, key Key) (Record, error)
	// Put writes a record if the condition holds.
	Put(ctx context.Context, key Key, record Record, cond Condition) error
	// Delete removes a record, if there is one, if the condition holds.
	Delete(ctx context.Context, key Key, cond Condition) error

	// List returns up to limit records in the order of their IDs: those that
	// start with prefix and come after the cursor ("" at first).
	List(ctx context.Context, table, prefix, cursor string, limit int) (Page, error)
	// Due returns the IDs of up to limit records whose time has come and that
	// are not under a lease, favouring those that have waited longest.
	Due(ctx context.Context, table string, now time.Time, limit int) ([]string, error)
	// Tables returns the number of records in each table that has any.
	Tables(ctx context.Context) (map[string]int, error)

	// Acquire grants a lease for ttl unless another holder has it; one that the
	// same holder had is replaced. It returns who holds the lease now and, if
	// it was granted, the record with the lease's key.
	Acquire(ctx context.Context, lease Lease, ttl time.Duration) (holder string, record Record, err error)
	// Renew extends leases. Each gets nil, ErrLeaseLost or the store's failure.
	Renew(ctx context.Context, leases []Lease, ttl time.Duration) []error
	// Release ends a lease, unless it has ended already.
	Release(ctx context.Context, lease Lease) error

	// Shared reports whether other processes may use this store at the same time.
	Shared() bool
	Close() error
}

// Key names a record. Table is made of lower-case letters, digits, "." and "-".
// ID has 1 to 1,024 bytes.
type Key struct{ Table, ID string }

// Version tells the writes of a record apart. Versions are random, not counted,
// so a record that is deleted and made again never repeats one.
type Version uint64

// Absent is the version of a record that does not exist.
const Absent Version = 0

// NewVersion returns a version for a write, or a token for a lease.
func NewVersion() Version { return Version(rand.Uint64() | 1) }

// Record is a stored value of up to 8 MiB. Nobody changes Value once it is given or returned.
type Record struct {
	Value   []byte
	Version Version
	// Due, unless zero, is when Store.Due starts to report the record. It is
	// kept to the millisecond, rounded up.
	Due time.Time
}

// Condition is what a write depends on. The zero value asks that the record be absent.
type Condition struct {
	// Version is the one the record must have, unless AnyVersion is set.
	Version    Version
	AnyVersion bool
	// Lease, if set, must still be held. It has the record's ID, in any table.
	Lease *Lease
}

// Lease is the right to work on a key for a while. Its Token fences writes: a
// holder that was paused past its lease can change nothing. Leases run on the
// store's own clock and are not part of a backup.
type Lease struct {
	Key    Key
	Holder string
	Token  Version
}

// Page is a part of a listing. It may be short or empty without being the last.
type Page struct {
	Entries []Entry
	// Next is the cursor of the next page, or "" after the last.
	Next string
}

// Entry is a record and its ID.
type Entry struct {
	ID string
	Record
}

// Errors of a store. After any of them but ErrUncertain, nothing was written.
var (
	ErrConflict    = errors.New("the record has changed")
	ErrLeaseLost   = errors.New("the lease has passed to another or run out")
	ErrInvalid     = errors.New("the record cannot be stored")
	ErrFull        = errors.New("the store is full")
	ErrUnavailable = errors.New("the store is unavailable")
	ErrUncertain   = errors.New("the store did not confirm a write, which may have happened")
)

const (
	maxIDBytes    = 1024
	maxValueBytes = 8 << 20
)

var errClosed = fmt.Errorf("%w: it is closed", ErrUnavailable)

func checkWrite(key Key, cond Condition) error {
	switch {
	case !validName(key.Table):
		return fmt.Errorf("%w: %q is not a table name", ErrInvalid, key.Table)
	case key.ID == "" || len(key.ID) > maxIDBytes:
		return fmt.Errorf("%w: an ID has 1 to %d bytes, not %d", ErrInvalid, maxIDBytes, len(key.ID))
	case cond.Lease != nil && cond.Lease.Key.group().ID != key.group().ID:
		return fmt.Errorf("%w: a lease fences only records with its own ID", ErrInvalid)
	}
	return nil
}

func checkPut(key Key, record Record, cond Condition) error {
	switch {
	case record.Version == Absent:
		return fmt.Errorf("%w: it has no version", ErrInvalid)
	case len(record.Value) > maxValueBytes:
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrInvalid, len(record.Value), maxValueBytes)
	}
	return checkWrite(key, cond)
}

func validName(name string) bool {
	for _, c := range []byte(name) {
		if (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '.' && c != '-' {
			return false
		}
	}
	return name != "" && len(name) <= 64
}

func (c Condition) admits(current Version) bool { return c.AnyVersion || c.Version == current }

// listStart returns the least ID that a listing may hold.
func listStart(prefix, cursor string) string { return max(prefix, cursor+"\x00") }

// full is asked when a listing has one more record, and ends a page that has no room for it.
func (p *Page) full(limit int) bool {
	if len(p.Entries) < max(limit, 1) {
		return false
	}
	p.Next = p.Entries[len(p.Entries)-1].ID
	return true
}
