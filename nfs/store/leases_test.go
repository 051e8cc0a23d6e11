package store

import (
	"math"
	"testing"
)

func TestTheLongestLeaseHolds(t *testing.T) {
	s, key := NewMemory(), Key{Table: "t", ID: "id"}
	first := Lease{key, "first", NewVersion()}
	_, _, err := s.Acquire(t.Context(), first, math.MaxInt64)
	want(t, err, nil)
	want(t, s.Renew(t.Context(), []Lease{first}, math.MaxInt64)[0], nil)
	if holder, _, _ := s.Acquire(t.Context(), Lease{key, "second", NewVersion()}, 1); holder != "first" {
		t.Errorf("%q holds it", holder)
	}
}
