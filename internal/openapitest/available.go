package openapitest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testenv"
)

// Available reports whether the files are there, for a test that has other
// uses without them and so must not be skipped.
func Available(t testing.TB) bool {
	_, err := os.Stat(filepath.Join(testenv.Root(t), "..", "shared", "openapi"))
	return err == nil
}
