package testenv

import (
	"fmt"
	"testing"
)

// Bound is a limit, and a way to try it in a rig of type R.
type Bound[R any] struct {
	What string
	// Most is the last value that is within the limit.
	Most int
	// Takes reports whether n was treated as within the limit.
	Takes func(rig R, n int) bool
}

// TryBounds tries each limit just below, at and just beyond its value. For each
// try, inRig makes a new rig and runs a function with it.
func TryBounds[R interface{ Errorf(string, ...any) }](t *testing.T, inRig func(*testing.T, func(R)), bounds []Bound[R]) {
	for _, b := range bounds {
		for n := b.Most - 1; n <= b.Most+1; n++ {
			t.Run(fmt.Sprint(b.What, "/", n), func(t *testing.T) {
				inRig(t, func(rig R) {
					if taken := b.Takes(rig, n); taken != (n <= b.Most) {
						rig.Errorf("%d is taken: %v, and the limit is %d", n, taken, b.Most)
					}
				})
			})
		}
	}
}

// NoRig is for TryBounds where a try needs only its test.
func NoRig(t *testing.T, try func(*testing.T)) { try(t) }
