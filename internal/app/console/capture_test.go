package console_test

import (
	"fmt"
	"testing"
)

func TestWhatACaptureAndTheQueueAreAskedForIsBounded(t *testing.T) {
	_, console := startLab(t)
	for attribute, limit := range map[string]int{"seconds": 600, "megabytes": 64} {
		for n, status := range around(limit, 200) {
			call(t, status, "POST", console+"/api/capture", fmt.Sprintf(`{"showText": true, %q: %d}`, attribute, n))
		}
	}
	for n, status := range around(1000, 200) {
		call(t, status, "GET", fmt.Sprint(console, "/api/smsc/queue?limit=", n), "")
	}
}
