// Package testenv finds what tests need from outside Go, and skips where it is
// missing. With SBIPROXY_TEST_STRICT set, as by .ci/run, a missing program is a failure.
package testenv

import (
	"cmp"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Missing skips the test, or fails it in strict mode, saying what it needs.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("SBIPROXY_TEST_STRICT") != "" {
		t.Fatalf("needs %s", what)
	}
	t.Skipf("needs %s", what)
}

// Program returns the path of an outside program.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" on the PATH")
	}
	return path
}

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		if dir == filepath.Dir(dir) {
			t.Fatal("no go.mod above the working directory")
		}
		dir = filepath.Dir(dir)
	}
}

const openAPIVariable = "SBIPROXY_TEST_OPENAPI"

// FindOpenAPI returns the folder of 3GPP's OpenAPI files, which are not ours to
// ship. Its absence fails the test in CI, or where a variable names the folder.
func FindOpenAPI(t testing.TB) (dir string, found bool) {
	t.Helper()
	named := os.Getenv(openAPIVariable)
	if dir = cmp.Or(named, "../shared/openapi"); !filepath.IsAbs(dir) {
		dir = filepath.Join(Root(t), dir)
	}
	_, err := os.Stat(dir)
	if err != nil && (named != "" || os.Getenv("CI") != "") {
		t.Fatalf("needs 3GPP's OpenAPI files (see CONTRIBUTING.md): %v", err)
	}
	return dir, err == nil
}

// OpenAPI is FindOpenAPI for a test that skips without the files.
func OpenAPI(t testing.TB) string {
	t.Helper()
	dir, found := FindOpenAPI(t)
	if !found {
		t.Skipf("needs 3GPP's OpenAPI files in ../shared/openapi or $%s (see CONTRIBUTING.md)", openAPIVariable)
	}
	return dir
}

// Shared returns the path of other material that is not ours to ship, in
// ../shared. A clone that has no such folder skips the test, in strict mode too.
func Shared(t testing.TB, name string) string {
	t.Helper()
	dir := filepath.Join(Root(t), "..", "shared")
	if _, err := os.Stat(dir); err != nil {
		t.Skipf("needs ../shared/%s", name)
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, "../shared/"+name)
	}
	return path
}

// patience only ends a test that hangs; it asserts nothing about speed.
const patience = 30 * time.Second

// Eventually waits for another goroutine or process to make a condition true.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for limit := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(limit) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
