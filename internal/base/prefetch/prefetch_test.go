package prefetch

import (
	"slices"
	"testing"
)

// A fetch has no effect that a test could see, so this holds it to having none.
func TestFetchingNeitherFaultsNorChangesMemory(t *testing.T) {
	values := []int{1, 2, 3}
	Value[[4096]byte](nil)
	Slice[int](nil)
	Slice(values)
	Value(&values)
	From(&values[2], 1<<20)
	if !slices.Equal(values, []int{1, 2, 3}) {
		t.Error(values)
	}
}
