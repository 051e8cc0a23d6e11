package smsrouter

import (
	"strconv"
	"testing"
)

func TestSilencesOfTenThousandPhonesAreCounted(t *testing.T) {
	s := selectAmong(nil, nil)
	for n := 1; n <= 10_001; n++ {
		if s.record(strconv.Itoa(n), outcomeUnknown); s.silences.Contains("1") != (n <= 10_000) {
			t.Fatalf("of %d phones, %d are known", n, s.silences.Len())
		}
	}
}
