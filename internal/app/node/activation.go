package node

import (
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"syscall"

	"github.com/sbiproxy/sbiproxy/configs"
)

// firstInheritedFD is SD_LISTEN_FDS_START.
const firstInheritedFD = 3

// InheritedListeners returns the sockets that systemd has passed to this
// process (sd_listen_fds(3)), for Options.Listeners. Call it once.
func InheritedListeners() (listeners []net.Listener, err error) {
	if os.Getenv("LISTEN_PID") != strconv.Itoa(os.Getpid()) {
		return nil, nil
	}
	count, err := strconv.ParseUint(os.Getenv("LISTEN_FDS"), 10, 16)
	if err != nil {
		return nil, fmt.Errorf("socket activation: LISTEN_FDS is %q, which is not a number of sockets", os.Getenv("LISTEN_FDS"))
	}
	for i := range int(count) {
		file := os.NewFile(uintptr(firstInheritedFD+i), "socket")
		_, notConnected := syscall.Getpeername(firstInheritedFD + i) // Accept=yes passes a connection
		listener, err := net.FileListener(file)
		file.Close() // the listener has a copy
		if _, isTCP := listener.(*net.TCPListener); err != nil || !isTCP || notConnected == nil {
			return nil, fmt.Errorf("socket activation: socket %d of %d is not a listening TCP socket; "+
				"give the socket unit ListenStream=HOST:PORT lines only, and Accept=no", i+1, count)
		}
		listeners = append(listeners, listener)
	}
	return listeners, nil
}

// takeInherited returns the inherited socket that listens on an address, or nil.
// The address must be the same, since the settings were validated for it: an
// admin port that they put on loopback may have no token.
func (n *Node) takeInherited(address configs.Address) net.Listener {
	if len(n.inherited) == 0 {
		return nil
	}
	want, err := net.ResolveTCPAddr("tcp", string(address))
	if err != nil {
		return nil // binding it reports the same error
	}
	wildcard := func(a *net.TCPAddr) bool { return a.IP == nil || a.IP.IsUnspecified() }
	for i, listener := range n.inherited {
		if got := listener.Addr().(*net.TCPAddr); got.Port == want.Port && (got.IP.Equal(want.IP) || wildcard(got) && wildcard(want)) {
			n.inherited = slices.Delete(n.inherited, i, i+1)
			return listener
		}
	}
	return nil
}

// checkInherited refuses a socket that no port has taken, on which peers would
// connect and wait for ever.
func (n *Node) checkInherited() error {
	if len(n.inherited) == 0 {
		return nil
	}
	return fmt.Errorf("socket activation: systemd listens on %s, which is not a port of this node; "+
		"give ListenStream in the socket unit the same address as `listen`, `admin` or another port's setting", n.inherited[0].Addr())
}
