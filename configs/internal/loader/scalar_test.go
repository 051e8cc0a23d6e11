package loader

import (
	"testing"
	"time"
)

func TestDurationNeedsAUnit(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "250ms": 250 * time.Millisecond, "10 S": 10 * time.Second, "1h 30m": 90 * time.Minute,
		"7d": 168 * time.Hour, "2 min": 2 * time.Minute, "1.5 Days": 36 * time.Hour, "1d 2hrs 5ms": 26*time.Hour + 5*time.Millisecond,
	} {
		if got, err := parseDuration(text); err != nil || got != want {
			t.Errorf("%q = %v, %v; want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "10", "-1s", "soon", "2 months", "1.2.3d", "999999w"} {
		if _, err := parseDuration(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
