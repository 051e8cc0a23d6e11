package h2

import (
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// limitUnsent keeps the kernel from queueing megabytes for a slow reader:
// nothing urgent could overtake them there.
func limitUnsent(c net.Conn) {
	control(c, func(fd int) { _ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, ordinaryRoom) })
}

// unacknowledged returns the bytes written that the peer's kernel may not have yet.
func unacknowledged(c net.Conn) (n int) {
	control(c, func(fd int) { n, _ = unix.IoctlGetInt(fd, unix.SIOCOUTQ) })
	return n
}

// unread returns the bytes that have arrived and wait to be read. The call is raw,
// since one that is announced would wake the runtime's monitor thread.
func unread(c net.Conn) int {
	var n int32
	control(c, func(fd int) {
		_, _, _ = unix.RawSyscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCINQ, uintptr(unsafe.Pointer(&n)))
	})
	return int(n)
}

func control(c net.Conn, use func(fd int)) {
	if socket, ok := c.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) { use(int(fd)) })
		}
	}
}
