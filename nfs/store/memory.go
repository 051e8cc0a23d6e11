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

func (m *memory) Put(_ context.Context, key Key, record Record, cond Condition) error {
	if err := checkPut(key, record, cond); err != nil {
		return err
	}
	return m.write(key, record, cond)
}

func (m *memory) Delete(_ context.Context, key Key, cond Condition) error {
	if err := checkWrite(key, cond); err != nil {
		return err
	}
	return m.write(key, Record{}, cond)
}

func (m *memory) write(key Key, record Record, cond Condition) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.tables == nil {
		return errClosed
	}
	t := m.tables[key.Table]
	if t == nil {
		t = &memoryTable{records: map[string][]byte{}}
		m.tables[key.Table] = t
	}
	old := t.get(key.ID)
	if err := m.check(cond, old.Version); err != nil {
		return err
	}
	if !old.Due.IsZero() {
		t.due.remove(string(dueEntry(old.Due, key.ID)))
	}
	if record.Version == Absent {
		delete(t.records, key.ID)
		t.ids.remove(key.ID)
		return nil
	}
	id := strings.Clone(key.ID) // the ID is often a part of a longer path
	t.records[id] = encodeRecord(record)
	t.ids.add(id)
	if !record.Due.IsZero() {
		t.due.add(string(dueEntry(record.Due, id)))
	}
	return nil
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
