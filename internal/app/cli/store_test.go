package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const oneRecordBackup = `{"backup":"sbiproxy","format":1}
{"table":"t","id":"x","version":"1","value":"b25l"}
{"records":1}
`

// runStore requires an exit status and a text on standard error, and returns standard output.
func runStore(t *testing.T, input string, status int, says string, args ...string) string {
	t.Helper()
	var out, report strings.Builder
	got := Run(append([]string{"store"}, args...), Streams{strings.NewReader(input), &out, &report})
	if got != status || !strings.Contains(report.String(), says) || strings.Contains(report.String(), "hunter2") {
		t.Fatalf("%v: exit %d, %q; want %d, %q and no password", args, got, &report, status, says)
	}
	return out.String()
}

func TestStoreMovesFromAFolderToRedis(t *testing.T) {
	server := testredis.New(t, "requirepass hunter2")
	server.Password = "hunter2"
	server.Start()
	t.Setenv("SBIPROXY_STORE", server.URL())
	t.Setenv("SBIPROXY_REDIS_PASSWORD", server.Password)
	folder, file := filepath.Join(t.TempDir(), "new"), filepath.Join(t.TempDir(), "backup.jsonl")

	runStore(t, oneRecordBackup, 0, "imported 1 ", "import", "-store", folder)
	runStore(t, "", 0, "exported 1 ", "export", "-store", folder, file)
	if info, err := os.Stat(file); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the backup is %v, %v; want it private", info, err)
	}
	runStore(t, "", 0, "imported 1 ", "import", file)
	runStore(t, "", 0, "kept 1 ", "import", file)
	runStore(t, "", 0, "imported 1 ", "import", file, "-overwrite")
	if got := runStore(t, "", 0, "exported 1 ", "export"); got != oneRecordBackup {
		t.Errorf("Redis holds:\n%s", got)
	}

	runStore(t, "", 1, "no store there", "export", "-store", server.URL()+"?prefix=mistyped", file)
	server.Do("FLUSHALL")
	runStore(t, "", 1, "no store there", "export", file)
	server.Do("SET sbiproxy:format 2") // as a node does that starts on it
	runStore(t, "", 1, "is kept", "export", file)
	server.Kill()
	runStore(t, "", 1, "unavailable", "export", file)
	if kept, _ := os.ReadFile(file); string(kept) != oneRecordBackup {
		t.Errorf("a failed export left %q of the backup before it", kept)
	}
}

func TestStoreRefusesWhatWouldLoseData(t *testing.T) {
	dir := t.TempDir()
	absent, cut := filepath.Join(dir, "absent"), filepath.Join(dir, "cut.jsonl")
	if err := os.WriteFile(cut, []byte(strings.TrimSuffix(oneRecordBackup, "{\"records\":1}\n")), 0o600); err != nil {
		t.Fatal(err)
	}
	runStore(t, "", 1, "nothing was imported", "import", "-store", absent, cut)
	runStore(t, "", 1, "no store there", "export", "-store", absent)
	runStore(t, oneRecordBackup, 1, "memory", "import", "-store", "memory")
	t.Chdir(dir) // neither of these may become a folder
	runStore(t, oneRecordBackup, 1, "memory", "import", "-store", "Memory")
	runStore(t, oneRecordBackup, 1, "redis://", "import", "-store", "redis:127.0.0.1")
	runStore(t, "", 1, "redis://", "export", "-store", "http://:hunter2@127.0.0.1")
	runStore(t, "", 2, "store export", "dump")

	inUse, err := store.Open(dir, store.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer inUse.Close()
	runStore(t, "", 1, "/api/store/backup", "export", "-store", dir)
}
