package configs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// expectLimit requires success just under a limit and at it, and a refusal just over.
func expectLimit(t *testing.T, limit int, refusal string, try func(n int) error) {
	t.Helper()
	for n := limit - 1; n <= limit+1; n++ {
		if err := try(n); (err != nil) != (n > limit) || err != nil && !strings.Contains(err.Error(), refusal) {
			t.Errorf("with %d of %d: got %v", n, limit, err)
		}
	}
}

func refusalOf(text string, environ ...string) error {
	_, err := Parse("f.yaml", []byte(text), environ)
	return err
}

func fileOfSize(t *testing.T, size int) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("#"+strings.Repeat("x", size-1)), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestFileSizeLimit(t *testing.T) {
	expectLimit(t, 4<<20, "the file is over 4MiB", func(size int) error {
		_, err := Load(fileOfSize(t, size))
		return err
	})
}

func TestSecretFileSizeLimit(t *testing.T) {
	expectLimit(t, 4<<20, "is over 4MiB", func(size int) error { return refusalOf("", "SBIPROXY_REDIS_PASSWORD_FILE="+fileOfSize(t, size)) })
	expectRefusal(t, "", "SBIPROXY_STORE_FILE: store: "+os.DevNull+" is a device", "SBIPROXY_STORE_FILE="+os.DevNull)
}

func TestAliasesCannotMultiplyWithoutBound(t *testing.T) {
	expectLimit(t, 524_288, "f.yaml:1: the file stands for over 524288 values", func(values int) error {
		values -= 4 // the document, smf, its section and its <<
		// A block is 1,000 values: itself, its << and what that merges.
		block := "&block {<<: [&empty {}" + strings.Repeat(", *empty", 997) + "]}"
		return refusalOf("smf: {<<: [" + block + strings.Repeat(", *block", values/1000-1) + strings.Repeat(", *empty", values%1000) + "]}")
	})
}

func TestMergesNestWithinABound(t *testing.T) {
	expectLimit(t, 8, "f.yaml:1: plmn: << is nested more than 8 deep", func(depth int) error {
		return refusalOf("plmn: " + strings.Repeat("{<<: ", depth) + "{mcc: 002}" + strings.Repeat("}", depth))
	})
}

func TestFaultsAreListedInOrderWithinABound(t *testing.T) {
	for faults, last := range map[int]string{19: "f.yaml:20: ", 20: "f.yaml:21: ", 21: "and 1 more"} {
		lines := strings.Split(fmt.Sprint(refusalOf("allowTargets:\n"+strings.Repeat(" - x\n", faults))), "\n")
		if len(lines) != faults || !strings.HasPrefix(lines[0], "f.yaml:2: ") || !strings.HasPrefix(lines[faults-1], last) {
			t.Errorf("%d faults gave %q", faults, lines)
		}
	}
}
