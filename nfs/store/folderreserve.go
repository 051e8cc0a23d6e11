package store

import (
	"fmt"
	"os"

	bolt "go.etcd.io/bbolt"
)

// reserve is disk space at the end of a folder's file, for batches that drain. bbolt
// copies every page that it changes, so without it a full disk could refuse the very
// removals that make room. The space is written, since a hole would reserve nothing.
//
// Only a write transaction uses it, so bbolt is not writing there at the same time.
type reserve struct {
	file *os.File
	// end is how far the file is known to be written.
	end int64
}

// The reserve is a quarter of the pages in use, within these bounds.
const (
	minReserve = 256 << 10
	maxReserve = 16 << 20
)

var zeros [64 << 10]byte

// ensure returns ErrFull if only batches that drain may be written.
func (r *reserve) ensure(tx *bolt.Tx) error {
	used := tx.Size()
	needed := used + min(max(used/4, minReserve), maxReserve)
	for r.end = max(r.end, used); r.end < needed; {
		n, err := r.file.WriteAt(zeros[:], r.end)
		if r.end += int64(n); err != nil && r.end < needed {
			if !outOfSpace(err) || quarterFree(tx) {
				return nil // the commit reports any other fault of the disk
			}
			return fmt.Errorf("%w: %w", ErrFull, err)
		}
	}
	return nil
}

// quarterFree judges from a sample whether a quarter of the file's pages are free, as
// after a backlog has drained. bbolt counts them only at a cost to every transaction.
func quarterFree(tx *bolt.Tx) bool {
	const samples = 128
	pages, free := int(tx.Size()/int64(tx.DB().Info().PageSize)), 0
	for i := range samples {
		if page, _ := tx.Page(i * pages / samples); page != nil && page.Type == "free" {
			free++
		}
	}
	return free >= samples/4
}
