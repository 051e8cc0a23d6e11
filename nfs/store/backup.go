package store

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// A backup is JSON lines: a head, one line for each record, and a tail that
// counts them, so that a file that is cut short is noticed.
type backupLine struct {
	Backup string `json:"backup,omitempty"`
	Format int    `json:"format,omitempty"`

	Table string `json:"table,omitempty"`
	ID    string `json:"id,omitempty"`
	// RawID stands for an ID that is not UTF-8.
	RawID   []byte    `json:"rawId,omitempty"`
	Version Version   `json:"version,omitempty,string"`
	Due     time.Time `json:"due,omitzero"`
	Value   []byte    `json:"value,omitempty"`

	Records *int `json:"records,omitempty"`
}

const (
	backupName = "sbiproxy"
	// backupFormat is that of a backup with grouped tables. Any other has format 1.
	backupFormat = 2
	exportPage   = 512
	// importWriters are enough to fill a group commit or a pipeline.
	importWriters = 512
	maxLineBytes  = 2 * maxValueBytes
)

// RosterTable is where the members of a set say that they are alive. A backup
// leaves it out.
const RosterTable = "roster"

// MigrationsTable notes which tables have no record of an earlier format left. A
// backup leaves it out. An import forgets those notes, and leaves one under the name
// of each queue's table of items, which the queue deletes once it has checked them.
const MigrationsTable = "migrations"

// Export writes a backup and returns the number of records in it. Each record
// is whole, but those of a store in use are not all of one moment.
func Export(ctx context.Context, s Store, w io.Writer) (int, error) {
	tables, err := s.Tables(ctx)
	if err != nil {
		return 0, err
	}
	delete(tables, RosterTable)
	delete(tables, MigrationsTable)
	delete(tables, appliedTable)
	names, format := slices.Sorted(maps.Keys(tables)), 1
	if slices.ContainsFunc(names, func(name string) bool { return Key{Table: name}.grouped() }) {
		format = backupFormat
	}
	buffered := bufio.NewWriter(w)
	out := json.NewEncoder(buffered)
	if err := out.Encode(backupLine{Backup: backupName, Format: format}); err != nil {
		return 0, err
	}
	total := 0
	for _, table := range names {
		n, err := exportTable(ctx, s, table, out)
		if total += n; err != nil {
			return total, err
		}
	}
	if err := out.Encode(backupLine{Records: &total}); err != nil {
		return total, err
	}
	return total, buffered.Flush()
}

// ExportFile writes a backup that only its owner can read. A file of that name
// is replaced once the new one is whole and on disk, and never by an empty one.
func ExportFile(ctx context.Context, s Store, path string) (int, error) {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() || filepath.Base(path) == fileName {
		return 0, fmt.Errorf("a backup may not replace %s; name another file", path)
	}
	partial, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-")
	if err != nil {
		return 0, err
	}
	defer os.Remove(partial.Name())
	n, err := Export(ctx, s, partial)
	if err := errors.Join(err, partial.Sync(), partial.Close()); err != nil {
		return 0, err
	}
	if n == 0 && holdsData(path) {
		return 0, fmt.Errorf("the store is empty, so %s is kept as it is; check the store's location, or name another file", path)
	}
	defer syncFolder(filepath.Dir(path))
	return n, os.Rename(partial.Name(), path)
}

// holdsData reports whether a file is anything but absent, empty or an empty backup.
func holdsData(path string) bool {
	if info, err := os.Stat(path); err != nil || info.Size() == 0 {
		return false
	}
	f, err := os.Open(path)
	if err != nil {
		return true
	}
	defer f.Close()
	n, err := CheckBackup(f)
	return n > 0 || err != nil
}

func exportTable(ctx context.Context, s Store, table string, out *json.Encoder) (n int, err error) {
	for cursor := ""; ctx.Err() == nil; {
		page, err := s.List(ctx, table, "", cursor, exportPage)
		if err != nil {
			return n, err
		}
		for _, e := range page.Entries {
			line := backupLine{Table: table, ID: e.ID, Version: e.Version, Due: e.Due.UTC(), Value: e.Value}
			if !utf8.ValidString(e.ID) {
				line.ID, line.RawID = "", []byte(e.ID)
			}
			if err := out.Encode(line); err != nil {
				return n, err
			}
			n++
		}
		if cursor = page.Next; cursor == "" {
			return n, nil
		}
	}
	return n, ctx.Err()
}

// Import writes the records of a backup, with their versions and due times. It
// keeps a record that the store has already unless told to overwrite, so one
// that stopped half-way can be run again.
func Import(ctx context.Context, s Store, r io.Reader, overwrite bool) (written, kept int, err error) {
	var writes, conflicts atomic.Int64
	writers, writing := errgroup.WithContext(ctx)
	writers.SetLimit(importWriters)
	// A queue's keys follow its items, so that a running node finds no key empty.
	var table string
	var ofTable sync.WaitGroup
	var intents []*Batch
	var marks []Key
	err = readBackup(r, func(key Key, record Record) error {
		if key.Table == intentsTable {
			intents = append(intents, decodeIntent(record)...)
			return nil
		}
		if key.Table != table {
			if table = key.Table; key.grouped() && strings.HasSuffix(table, ".items") {
				marks = append(marks, Key{MigrationsTable, table})
			}
			ofTable.Wait()
		}
		ofTable.Add(1)
		writers.Go(func() error {
			defer ofTable.Done()
			err := s.Put(writing, key, record, Condition{AnyVersion: overwrite})
			if errors.Is(err, ErrConflict) {
				conflicts.Add(1)
				return nil
			} else if err == nil {
				writes.Add(1)
			}
			return err
		})
		return writing.Err()
	})
	err = cmp.Or(writers.Wait(), err)
	for _, b := range intents {
		if failure := AsBatcher(s).Apply(ctx, b); unsettled(failure) {
			err = cmp.Or(err, failure)
		}
	}
	if writes.Load() > 0 {
		err = cmp.Or(err, forgetMigrations(ctx, s))
	}
	for _, mark := range marks {
		err = cmp.Or(err, s.Put(ctx, mark, Record{Version: NewVersion()}, Condition{AnyVersion: true}))
	}
	return int(writes.Load()), int(conflicts.Load()), err
}

// forgetMigrations has the next start look for records of earlier formats.
func forgetMigrations(ctx context.Context, s Store) error {
	page, err := s.List(ctx, MigrationsTable, "", "", exportPage)
	for _, mark := range page.Entries {
		if !strings.HasPrefix(mark.ID, GroupedPrefix) {
			err = cmp.Or(err, s.Delete(ctx, Key{MigrationsTable, mark.ID}, Condition{AnyVersion: true}))
		}
	}
	return err
}

// CheckBackup reads a backup through, and returns the number of records in it.
func CheckBackup(r io.Reader) (n int, err error) {
	err = readBackup(r, func(Key, Record) error { n++; return nil })
	return n, err
}

func readBackup(r io.Reader, each func(Key, Record) error) error {
	// An editor or a shell may have saved it with a byte-order mark, or in UTF-16.
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLineBytes)
	number := 0
	// next passes over blank lines.
	next := func() bool {
		for lines.Scan() {
			if number++; len(bytes.TrimSpace(lines.Bytes())) > 0 {
				return true
			}
		}
		return false
	}
	var head backupLine
	switch {
	case !next():
		return cmp.Or(lines.Err(), errors.New("this is not a backup: it is empty, as after an export that failed"))
	case json.Unmarshal(lines.Bytes(), &head) != nil || head.Backup != backupName || head.Format < 1:
		return fmt.Errorf(`this is not a backup as "sbiproxy store export" wrote it: line %d should be {"backup":%q,"format":N} alone`, number, backupName)
	case head.Format > backupFormat:
		return fmt.Errorf("the backup has format %d, and this version of sbiproxy reads up to format %d", head.Format, backupFormat)
	}
	for records := 0; next(); records++ {
		var line backupLine
		err := json.Unmarshal(lines.Bytes(), &line)
		if err == nil && line.Records != nil {
			return checkTail(next, lines, *line.Records, records)
		}
		key, record := Key{line.Table, line.ID + string(line.RawID)}, Record{line.Value, line.Version, line.Due}
		if err == nil {
			err = checkPut(key, record, Condition{})
		}
		if err != nil {
			return fmt.Errorf("line %d of the backup is damaged: %w", number, err)
		}
		if err := each(key, record); err != nil {
			return err
		}
	}
	if lines.Err() != nil {
		return lines.Err()
	}
	return errors.New("the backup is cut short: its last line, which counts the records, is missing")
}

func checkTail(next func() bool, rest *bufio.Scanner, stated, found int) error {
	if stated != found {
		return fmt.Errorf("the backup should have %d records, and has %d", stated, found)
	}
	if next() {
		return errors.New("the backup goes on after its last line; import one backup at a time")
	}
	return rest.Err()
}
