package h2

import (
	"io"
	"net"
	"os"
	"syscall"
)

// direct is a TCP socket that makes its own system calls, and still waits in
// Go's poller. It has one reader and one writer at a time.
type direct struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
	// round is what waits for the write in progress.
	round *round
}

// transfer is a read or a write in progress. It lives in its socket, with its
// callback bound once, so that it allocates nothing.
type transfer struct {
	try      func(fd uintptr) (done bool)
	p        []byte
	borrowed *readBuffer
	n        int
	err      error
}

// madeDirect returns any other kind of socket as it is.
func madeDirect(socket net.Conn) net.Conn {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return socket
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return socket
	}
	d := &direct{TCPConn: tcp, raw: raw}
	d.in.try, d.out.try = d.tryRead, d.tryWrite
	return d
}

func (d *direct) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	return d.in.run(d.raw.Read, p)
}

// readBorrowed holds no buffer while it waits. The caller returns the one it
// gets to the pool.
func (d *direct) readBorrowed() (buf *readBuffer, n int, err error) {
	n, err = d.in.run(d.raw.Read, nil)
	buf, d.in.borrowed = d.in.borrowed, nil
	return buf, n, err
}

func (d *direct) Write(p []byte) (int, error) { return d.out.run(d.raw.Write, p) }

func (t *transfer) run(poll func(func(uintptr) bool) error, p []byte) (int, error) {
	t.p, t.n, t.err = p, 0, nil
	err := poll(t.try)
	t.p = nil
	if err == nil {
		err = t.err
	}
	return t.n, err
}

func (d *direct) tryRead(fd uintptr) bool {
	t, p := &d.in, d.in.p
	if p == nil {
		t.borrowed = readBuffers.Get().(*readBuffer)
		p = t.borrowed[:]
	}
	n, errno := readSocket(fd, p)
	for errno == syscall.EINTR {
		n, errno = readSocket(fd, p)
	}
	switch {
	case errno == 0 && n > 0:
		t.n = n
		return true
	case errno == 0:
		t.err = io.EOF
	case errno != syscall.EAGAIN:
		t.err = d.failure("read", errno)
	}
	if t.borrowed != nil {
		readBuffers.Put(t.borrowed)
		t.borrowed = nil
	}
	return t.err != nil
}

func (d *direct) tryWrite(fd uintptr) bool {
	for t := &d.out; t.n < len(t.p); {
		switch n, errno := writeSocket(fd, t.p[t.n:]); errno {
		case 0:
			t.n += n
		case syscall.EINTR:
		case syscall.EAGAIN:
			if d.round != nil {
				go d.round.write()
				d.round = nil
			}
			return false
		default:
			t.err = d.failure("write", errno)
			return true
		}
	}
	return true
}

func (d *direct) failure(op string, errno syscall.Errno) error {
	return &net.OpError{Op: op, Net: "tcp", Source: d.LocalAddr(), Addr: d.RemoteAddr(), Err: os.NewSyscallError(op, errno)}
}
