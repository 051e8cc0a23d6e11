package configs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func TestSizes(t *testing.T) {
	for text, want := range map[string]Size{"0": 0, "4096": 4096, "4MiB": 4 * mib, "4 mib": 4 * mib, "1.5Ki": 1536, "2MB": 2e6} {
		var got Size
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "-1", "4M", "1.5", "1,5MiB", "MiB", "99999999999GiB"} {
		if err := new(Size).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		var got Size
		want := Size(rapid.Int64Range(0, 1<<20).Draw(t, "n")) << rapid.IntRange(0, 31).Draw(t, "shift")
		if err := got.UnmarshalText([]byte(want.String())); err != nil || got != want {
			t.Fatalf("%v read back as %d, %v", want, got, err)
		}
	})
}

func TestAnySubscriberIDCanBeWrittenLiterally(t *testing.T) {
	for _, id := range []string{"12345", "nai-a*b@example.net", "nai-a*", "nai-a..b@example.net", "=a-b", "imsi-00101"} {
		var s, again Subscribers
		if err := s.UnmarshalText([]byte("=" + id)); err != nil || !sbi.KeyRange(s).Holds(id) || sbi.KeyRange(s).Holds(id+"0") {
			t.Errorf("=%s is read as %+v: %v", id, sbi.KeyRange(s), err)
		}
		if err := again.UnmarshalText([]byte(s.String())); err != nil || again != s {
			t.Errorf("%s is printed as %s, which is read as %+v: %v", id, s, sbi.KeyRange(again), err)
		}
	}
}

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
