package capture

import (
	"bytes"
	"compress/gzip"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestBoundsAreExact(t *testing.T) {
	keepsBoth := func(ring bool) func(*testing.T, int) bool {
		return func(_ *testing.T, n int) bool {
			b, empty := &Buffer{Limit: 10_000, Ring: ring}, Message{}
			b.Add(empty)
			b.Add(Message{Data: make([]byte, n-2*empty.size())})
			return len(b.Messages()) == 2
		}
	}
	testenv.TryBounds(t, testenv.NoRig, []testenv.Bound[*testing.T]{
		{What: "a buffer", Most: 10_000, Takes: keepsBoth(false)},
		{What: "a ring", Most: 10_000, Takes: keepsBoth(true)},
		{What: "an inflated body", Most: 4 << 20, Takes: func(_ *testing.T, n int) bool {
			var body bytes.Buffer
			w, _ := gzip.NewWriterLevel(&body, gzip.BestSpeed)
			_, _ = w.Write(make([]byte, n))
			return w.Close() == nil && len(inflate(body.Bytes())) == n
		}},
	})
}
