// Package testport gives tests loopback ports that nobody else will take.
package testport

import (
	"fmt"
	"math/rand/v2"
	"net"
)

// T is the part of testing.TB that a reservation needs. It keeps package
// testing out of the binary.
type T interface {
	Helper()
	Cleanup(func())
	Fatal(args ...any)
}

// Listen listens on a port that stays reserved until the test ends. Once the
// listener is closed, the port refuses connections and can be listened on again.
//
// The port lies below those that the kernel hands out by itself, and holding
// the UDP port of the same number keeps other tests off it.
func Listen(t T) net.Listener {
	t.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", 20000+rand.IntN(12000))
		reservation, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = reservation.Close() })
		if listener, err := net.Listen("tcp", address); err == nil {
			t.Cleanup(func() { _ = listener.Close() })
			return listener
		}
	}
	t.Fatal("found no free port")
	return nil
}
