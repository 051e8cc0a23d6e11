package loss

import "testing"

func TestCutsTheShareAskedForFromTheLeastImportant(t *testing.T) {
	for percent, want := range map[int][3]int{0: {0, 0, 0}, 20: {600, 0, 0}, 50: {1000, 500, 0}, 90: {1000, 1000, 700}} {
		var account Account
		var cut [3]int
		for range 1000 {
			for i, tier := range []Tier{Low, Ordinary, MPS} {
				if account.Cut(percent, tier) {
					cut[i]++
				}
			}
		}
		for i := range cut {
			if cut[i] > want[i]+2 || cut[i] < want[i]-int(MPS) {
				t.Errorf("%d%%: cut %v, want about %v", percent, cut, want)
			}
		}
	}
}
