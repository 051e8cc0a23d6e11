package store

import (
	"context"
	"strings"
	"sync"
	"time"
)

// NewMemory returns a store that forgets everything when the process ends.
func NewMemory() Store { return &memory{tables: map[string]*memoryTable{}} }

type memory struct {
	localLeases
	mu     sync.RWMutex
	tables map[string]*memoryTable // nil once closed
}

type memoryTable struct {
	records  map[string][]byte
	ids, due sortedSet
}

// read calls f with a table, unless it has never had a record.
func (m *memory) read(table string, f func(*memoryTable)) error {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.tables == nil {
		return errClosed
	}
	if t := m.tables[table]; t != nil {
		f(t)
	}
	return nil
}

func (t *memoryTable) get(id string) Record {
	record, _ := decodeRecord(t.records[id]) // nothing but encodeRecord writes here
	return record
}

func (m *memory) Get(_ context.Context, key Key) (record Record, err error) {
	err = m.read(key.Table, func(t *memoryTable) { record = t.get(key.ID) })
	return record, err
}

func (m *memory) Put(ctx context.Context, key Key, record Record, cond Condition) error {
	return put(ctx, m, key, record, cond)
}

func (m *memory) Delete(ctx context.Context, key Key, cond Condition) error {
	return remove(ctx, m, key, cond)
}

func (m *memory) Apply(ctx context.Context, b *Batch) error {
	if err := b.validate(); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.tables == nil {
		return errClosed
	}
	if err := b.judge(m); err != nil {
		return err
	}
	for _, w := range b.Writes {
		if w.Refusal == nil {
			m.table(w.Key.Table).set(w.Key.ID, w.Record)
		}
	}
	if b.Release != nil {
		return m.Release(ctx, *b.Release)
	}
	return nil
}

// table, version and groupSize need the write lock.
func (m *memory) table(name string) *memoryTable {
	t := m.tables[name]
	if t == nil {
		t = &memoryTable{records: map[string][]byte{}}
		m.tables[name] = t
	}
	return t
}

func (m *memory) version(key Key) (Version, error) {
	return m.table(key.Table).get(key.ID).Version, nil
}

func (m *memory) groupSize(group Key) (int, error) { return m.table(group.Table).count(group.ID), nil }

func (t *memoryTable) count(group string) int {
	if group == "" {
		return len(t.records)
	}
	return t.ids.count(group+GroupSeparator, group+"\x01")
}

func (t *memoryTable) set(id string, record Record) {
	if old := t.get(id); !old.Due.IsZero() {
		t.due.remove(string(dueEntry(old.Due, id)))
	}
	if record.Version == Absent {
		delete(t.records, id)
		t.ids.remove(id)
		return
	}
	id = strings.Clone(id) // the ID is often a part of a longer path
	t.records[id] = encodeRecord(record)
	t.ids.add(id)
	if !record.Due.IsZero() {
		t.due.add(string(dueEntry(record.Due, id)))
	}
}

func (m *memory) Count(_ context.Context, table, group string) (n int, err error) {
	err = m.read(table, func(t *memoryTable) { n = t.count(group) })
	return n, err
}

func (m *memory) List(_ context.Context, table, prefix, cursor string, limit int) (page Page, err error) {
	err = m.read(table, func(t *memoryTable) {
		for id := range t.ids.from(listStart(prefix, cursor)) {
			if !strings.HasPrefix(id, prefix) || page.full(limit) {
				return
			}
			page.Entries = append(page.Entries, Entry{id, t.get(id)})
		}
	})
	return page, err
}

func (m *memory) Due(_ context.Context, table string, now time.Time, limit int) (ids []string, err error) {
	err = m.read(table, func(t *memoryTable) {
		for entry := range t.due.from("") {
			id, isDue := parseDueEntry([]byte(entry), now)
			if !isDue || len(ids) >= limit {
				return
			}
			if !m.leased(Key{table, id}) {
				ids = append(ids, id)
			}
		}
	})
	return ids, err
}

func (m *memory) Tables(context.Context) (map[string]int, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if m.tables == nil {
		return nil, errClosed
	}
	counts := map[string]int{}
	for name, t := range m.tables {
		if len(t.records) > 0 {
			counts[name] = len(t.records)
		}
	}
	return counts, nil
}

func (m *memory) Acquire(ctx context.Context, lease Lease, ttl time.Duration) (string, Record, error) {
	return m.acquire(ctx, lease, ttl, m.Get)
}

func (m *memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tables = nil
	return nil
}
