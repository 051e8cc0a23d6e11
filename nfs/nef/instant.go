package nef

import "time"

// instant is a time in Unix milliseconds. Zero is none.
type instant int64

const (
	// atOnce is a due time that has always been reached.
	atOnce    instant = 1
	endOf9999 instant = 253402300799999
)

func instantOf(t time.Time) instant {
	if t.IsZero() {
		return 0
	}
	return instant(t.UnixMilli())
}

func (i instant) time() time.Time {
	if i == 0 {
		return time.Time{}
	}
	// A date-time's offset can put it past the last year that JSON can hold in UTC.
	return time.UnixMilli(int64(min(i, endOf9999))).UTC()
}

func (i instant) add(d time.Duration) instant { return i + instant(d.Milliseconds()) }

// after returns how long after another instant i is, or 0 if it is not.
func (i instant) after(other instant) time.Duration { return i.time().Sub(min(i, other).time()) }

func earliest(a, b instant) instant {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

// backoff paces attempts. The zero value is due at once.
type backoff struct {
	At       instant `json:"at,omitempty"`
	Failures int     `json:"failures,omitempty"`
}

// fail doubles the pause, from minPause to maxPause.
func (b *backoff) fail(now instant) {
	b.At = now.add(min(minPause<<min(b.Failures, 16), maxPause))
	b.Failures++
}
