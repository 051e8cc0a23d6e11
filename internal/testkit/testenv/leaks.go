package testenv

import (
	"fmt"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"
)

// RunWithoutLeaks is a TestMain that fails if a goroutine outlives the tests.
// goleak alone waits for half a second, in which a busy machine may not have
// run those that are ending.
func RunWithoutLeaks(m *testing.M, options ...goleak.Option) {
	if status := m.Run(); status != 0 {
		os.Exit(status)
	}
	limit := time.Now().Add(patience)
	for err := goleak.Find(options...); err != nil; err = goleak.Find(options...) {
		if time.Now().After(limit) {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}
