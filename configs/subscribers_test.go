package configs

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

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
