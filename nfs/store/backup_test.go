package store

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

func export(t *testing.T, s Store) string {
	t.Helper()
	var backup strings.Builder
	_, err := Export(t.Context(), s, &backup)
	want(t, err, nil)
	return backup.String()
}

func wantImport(t *testing.T, s Store, backup string, overwrite bool, written, kept int) {
	t.Helper()
	if w, k, err := Import(t.Context(), s, strings.NewReader(backup), overwrite); err != nil || w != written || k != kept {
		t.Fatalf("wrote %d and kept %d, %v; want %d and %d", w, k, err, written, kept)
	}
}

func readFixture(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	want(t, err, nil)
	if strings.HasSuffix(name, ".gz") {
		unzipped, err := gzip.NewReader(bytes.NewReader(data))
		want(t, err, nil)
		data, err = io.ReadAll(unzipped)
		want(t, err, nil)
	}
	return data
}

func TestBackupMovesAFolderToRedis(t *testing.T) {
	t.Parallel()
	from, to := open(t, t.TempDir(), Options{}), open(t, testredis.Start(t).URL(), patient)
	ids := fill(t, from, "t", 1200)
	want(t, from.Put(t.Context(), Key{"odd", "\xff"}, record(""), always), nil)
	want(t, from.Put(t.Context(), Key{RosterTable, "SMSF"}, record("left out"), always), nil)
	backup := export(t, from)
	wantImport(t, to, backup, false, 1201, 0)
	if export(t, to) != backup {
		t.Fatal("the copy differs")
	}

	newer := record("newer")
	want(t, to.Put(t.Context(), Key{"t", ids[0]}, newer, always), nil)
	wantImport(t, to, backup, false, 0, 1201)
	wantRecord(t, to, Key{"t", ids[0]}, newer)
	wantImport(t, to, backup, true, 1201, 0)
	if export(t, to) != backup {
		t.Fatal("overwriting did not restore the backup")
	}
}

// The files in testdata stand for what users have on disk. Never make them again.
func TestFormat1StillOpens(t *testing.T) {
	backup := string(readFixture(t, "format1.jsonl"))
	for name, load := range map[string]func(*testing.T) Store{
		"backup": func(t *testing.T) Store {
			s := NewMemory()
			wantImport(t, s, backup, false, 3, 0)
			return s
		},
		"folder": func(t *testing.T) Store {
			dir := t.TempDir()
			want(t, os.WriteFile(filepath.Join(dir, fileName), readFixture(t, "format1.db.gz"), 0o600), nil)
			return open(t, dir, Options{})
		},
		"redis": func(t *testing.T) Store {
			dir := t.TempDir()
			want(t, os.WriteFile(filepath.Join(dir, "dump.rdb"), readFixture(t, "format1.rdb.gz"), 0o600), nil)
			return open(t, testredis.Start(t, "dir "+dir).URL(), patient)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := load(t)
			if got := export(t, s); got != backup {
				t.Errorf("it holds:\n%s", got)
			}
			wantRecord(t, s, Key{"b", "imsi-001010000000002"}, Record{[]byte("two"), 2, noon})
			if due, err := s.Due(t.Context(), "b", noon, 10); err != nil || len(due) != 1 {
				t.Errorf("due are %v, %v", due, err)
			}
		})
	}
}

func TestDamagedBackupsAreRefused(t *testing.T) {
	good := string(readFixture(t, "format1.jsonl"))
	lines := strings.SplitAfter(good, "\n")
	for backup, cause := range map[string]string{
		"":          "it is empty",
		"listen: x": "not a backup",
		strings.Replace(good, `"format":1`, `"format":3`, 1):   "has format 3",
		strings.Join(lines[:3], ""):                            "cut short",
		good[:len(lines[0])+20]:                                "line 2",
		strings.Replace(good, lines[2], "", 1):                 "should have 3 records",
		strings.Replace(good, `"table":"a"`, `"table":"A"`, 1): "not a table name",
		good + good: "one backup at a time",
	} {
		if _, err := CheckBackup(strings.NewReader(backup)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
	if n, err := CheckBackup(strings.NewReader("\n" + strings.ReplaceAll(good, "\n", "\r\n  \r\n"))); err != nil || n != 3 {
		t.Errorf("with CRLF and blank lines: %d records, %v", n, err)
	}
}

func TestBackupIsReadAsAnEditorOrAShellSavesIt(t *testing.T) {
	good := string(readFixture(t, "format1.jsonl"))
	for _, e := range []encoding.Encoding{unicode.UTF8BOM, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM)} {
		saved, err := e.NewEncoder().String(strings.ReplaceAll(good, "\n", "\r\n"))
		want(t, err, nil)
		s := NewMemory()
		if wantImport(t, s, saved, false, 3, 0); export(t, s) != good {
			t.Errorf("%v: the copy differs", e)
		}
	}
}

func TestFormatIsRaisedByTheFirstWriteAndNotByAnExport(t *testing.T) {
	dir := t.TempDir()
	want(t, os.WriteFile(filepath.Join(dir, fileName), readFixture(t, "format1.db.gz"), 0o600), nil)
	s := open(t, dir, Options{MustExist: true})
	wantFormat := func(wanted string) {
		t.Helper()
		want(t, s.(*observed).Batcher.(*folder).db.View(func(tx *bolt.Tx) error {
			if got := string(tx.Bucket(metaBucket).Get(formatKey)); got != wanted {
				t.Errorf("the folder has format %s, want %s", got, wanted)
			}
			return nil
		}), nil)
	}
	export(t, s)
	wantFormat("1")
	want(t, s.Put(t.Context(), Key{GroupedPrefix + "t", "k"}, record(""), always), nil)
	wantFormat("2")
	if backup := export(t, s); !strings.HasPrefix(backup, `{"backup":"sbiproxy","format":2}`) {
		t.Errorf("a backup with a queue starts with %.40s", backup)
	}

	server := testredis.Start(t)
	server.Do("SET sbiproxy:format 1")
	export(t, open(t, server.URL(), Options{MustExist: true, Timeout: patient.Timeout}))
	before := server.Do("GET sbiproxy:format")
	open(t, server.URL(), patient)
	if after := server.Do("GET sbiproxy:format"); before != "1" || after != "2" {
		t.Errorf("Redis has format %s after an export, and %s after a node's start", before, after)
	}
}

// What is read from outside, a backup or a URL, is either refused or survives a round trip.
func FuzzImport(f *testing.F) {
	f.Add(string(readFixture(f, "format1.jsonl")))
	f.Add("rediss://u:p@a:7000/0?addr=b&master_set=m")
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := parseRedisURL(text); err == nil && len(u.addresses) == 0 {
			t.Error("a URL with no address was accepted")
		}
		first, second := NewMemory(), NewMemory()
		if _, _, err := Import(t.Context(), first, strings.NewReader(text), true); err != nil {
			return
		}
		backup := export(t, first)
		if _, _, err := Import(t.Context(), second, strings.NewReader(backup), false); err != nil || export(t, second) != backup {
			t.Errorf("the export of an import does not survive another: %v", err)
		}
	})
}
