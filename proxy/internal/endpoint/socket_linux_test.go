package endpoint

import (
	"context"
	"net"
	"net/netip"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
)

func TestKernelGivesUnacknowledgedDataTheWriteTimeout(t *testing.T) {
	server, milliseconds := sbihttp.Start(t, nil), make(chan int, 8)
	transport := NewTransport(Options{Dial: func(ctx context.Context, d *net.Dialer, address netip.AddrPort) (net.Conn, error) {
		socket, err := d.DialContext(ctx, "tcp", address.String())
		if err == nil {
			raw, _ := socket.(*net.TCPConn).SyscallConn()
			err = raw.Control(func(fd uintptr) {
				n, _ := unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT)
				milliseconds <- n
			})
		}
		return socket, err
	}})
	transport.Configure(defaults)
	defer transport.Close()
	if err := transport.Endpoint(sbi.APIRoot{Scheme: "http", Authority: server.Addr()}, false).Probe(t.Context()); err != nil {
		t.Fatal(err)
	}
	want(t, "TCP_USER_TIMEOUT", <-milliseconds, 10_000)
}
