package h2

import (
	"io"
	"net"
	"os"
	"syscall"
)

// direct makes its own system calls on a TCP socket, and still waits in Go's
// poller. It has one reader and one writer at a time.
type direct struct {
	raw syscall.RawConn
	tcp *net.TCPConn

	// The write in progress lives here, with its callback bound once, so that it allocates nothing.
	try      func(fd uintptr) (done bool)
	segments [][]byte
	n        int
	errno    syscall.Errno
}

// newDirect returns nil for any other kind of socket.
func newDirect(socket net.Conn) *direct {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	d := &direct{raw: raw, tcp: tcp}
	d.try = d.tryWrite
	return d
}

// read returns 0 and no error where it would have to wait.
func (d *direct) read(fd uintptr, p []byte) (int, error) {
	n, errno := readSocket(fd, p)
	for errno == syscall.EINTR {
		n, errno = readSocket(fd, p)
	}
	if errno == 0 && n == 0 {
		return 0, io.EOF
	}
	return d.result("read", n, errno)
}

// write writes what the socket takes without waiting.
func (d *direct) write(segments [][]byte) (int, error) {
	d.segments = segments
	err := d.raw.Write(d.try)
	if d.segments = nil; err != nil {
		return 0, err
	}
	return d.result("write", d.n, d.errno)
}

func (d *direct) tryWrite(fd uintptr) bool {
	d.n, d.errno = writeSocket(fd, d.segments)
	return true
}

func (d *direct) result(op string, n int, errno syscall.Errno) (int, error) {
	switch errno {
	case 0:
		return n, nil
	case syscall.EAGAIN, syscall.EINTR:
		return 0, nil
	}
	return 0, &net.OpError{Op: op, Net: "tcp", Source: d.tcp.LocalAddr(), Addr: d.tcp.RemoteAddr(), Err: os.NewSyscallError(op, errno)}
}
