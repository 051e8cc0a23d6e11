package store

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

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
		"":          "not a backup",
		"listen: x": "not a backup",
		strings.Replace(good, `"format":1`, `"format":2`, 1):   "has format 2",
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
	if n, err := CheckBackup(strings.NewReader(strings.ReplaceAll(good, "\n", "\r\n") + "\r\n")); err != nil || n != 3 {
		t.Errorf("with CRLF: %d records, %v", n, err)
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
