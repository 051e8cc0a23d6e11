package testnode

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
)

// FreeAddress reserves a loopback TCP port until the test ends, for a process
// that must be told its port or must come back on the same one.
//
// The port lies below those that the kernel hands out by itself, and holding
// the UDP port of the same number keeps other test processes off it.
func FreeAddress(t testing.TB) string {
	t.Helper()
	for range 1000 {
		address := fmt.Sprintf("127.0.0.1:%d", 20000+rand.IntN(12000))
		reservation, err := net.ListenPacket("udp", address)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = reservation.Close() })
		if listener, err := net.Listen("tcp", address); err == nil {
			_ = listener.Close()
			return address
		}
	}
	t.Fatal("found no free port")
	return ""
}
