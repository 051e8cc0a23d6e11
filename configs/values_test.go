package configs

import (
	"testing"

	"pgregory.net/rapid"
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
