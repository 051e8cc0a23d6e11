package smsrouter

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
)

// recountInterval is how often a member learns what the others have added, and what has expired.
const recountInterval = time.Second

var errTableFull = errors.New("the table is full")

// boundedTable is a table with a limit on its records across the set.
type boundedTable[T any] struct {
	*member.Table[T]
	m     *member.Member
	name  string
	limit int

	mu sync.Mutex
	// size is the last count, plus what has been admitted since.
	size    int
	counted time.Time
}

func newBoundedTable[T any](m *member.Member, limit int, spec member.Spec[T]) *boundedTable[T] {
	return &boundedTable[T]{Table: member.NewTable(m, spec), m: m, name: m.TableName(spec.Name), limit: limit}
}

// admit comes before the write of a new record.
func (t *boundedTable[T]) admit(ctx context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now := t.m.Clock.Now(); now.Sub(t.counted).Abs() >= recountInterval {
		// If the store cannot count, the write will fail too.
		if size, err := t.m.Batcher.Count(ctx, t.name, ""); err == nil {
			t.size = size
		}
		t.counted = now
	}
	if t.size >= t.limit {
		return errTableFull
	}
	t.size++
	return nil
}
