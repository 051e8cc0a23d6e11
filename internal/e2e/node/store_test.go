package node_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

func TestOnlyAConfigFileWithAnEmbeddedNFGetsTheDefaultFolder(t *testing.T) {
	t.Parallel()
	for config, want := range map[string]bool{smsSets: true, "inspect: enforce": false, "": false} {
		n := testnode.Start(t, config)
		if _, err := os.Stat(filepath.Join(n.Dir, "sbiproxy-data", "state.db")); (err == nil) != want {
			t.Errorf("with the file %q: %v", config, err)
		}
		n.Kill()
	}
}
