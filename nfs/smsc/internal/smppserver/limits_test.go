package smppserver

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestBoundsOfLoginsAndOutput(t *testing.T) {
	ended, end := context.WithCancel(t.Context())
	end()
	// mustWait gives a wrong password, and reports whether it was not even tried.
	mustWait := func(throttle *loginThrottle, client int) bool {
		l := login{address: netip.AddrFrom4([4]byte{127, 0, byte(client >> 8), byte(client)})}
		_, tried := throttle.try(ended, l, time.Now(), func() bool { return false })
		return !tried
	}
	testenv.TryBounds(t, synctest.Test, []testenv.Bound[*testing.T]{
		{What: "ms after a wrong password", Most: 999, Takes: func(_ *testing.T, n int) bool {
			throttle := newLoginThrottle()
			mustWait(throttle, 0)
			time.Sleep(time.Duration(n) * time.Millisecond)
			return mustWait(throttle, 0)
		}},
		{What: "logins that are remembered", Most: 16_384, Takes: func(_ *testing.T, n int) bool {
			throttle := newLoginThrottle()
			for client := range n {
				mustWait(throttle, client)
			}
			return mustWait(throttle, 0)
		}},
		{What: "octets of output before input pauses", Most: 64 << 10, Takes: func(_ *testing.T, n int) bool {
			return (&output{pending: make([]byte, n)}).waitForRoom(ended) == nil
		}},
	})
}
