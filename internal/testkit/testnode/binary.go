package testnode

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

var built struct {
	once sync.Once
	path string
	err  error
}

// Binary returns the path of sbiproxy, built from this checkout. The test
// processes of all packages share one file, so it is linked once.
func Binary(t testing.TB) string {
	t.Helper()
	root := testenv.Root(t)
	built.once.Do(func() { built.path, built.err = build(root) })
	if built.err != nil {
		t.Fatalf("building sbiproxy: %v", built.err)
	}
	return built.path
}

func build(root string) (string, error) {
	checkout := sha256.Sum256([]byte(root))
	dir := filepath.Join(os.TempDir(), fmt.Sprintf("sbiproxy-test-%d-%x", os.Getuid(), checkout[:6]))
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "sbiproxy")
	compile := exec.Command("go", "build", "-buildvcs=false", "-o", path, ".")
	compile.Dir = root
	if output, err := compile.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return path, noteSources(root)
}

// noteSources reads every folder of the checkout. The go command then knows
// that the test depends on them, and does not reuse its result after a change.
func noteSources(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return nil
	})
}
