//go:build linux && (amd64 || arm64) && !race

package h2

import (
	"sync"
	"syscall"
	"unsafe"
)

// The sockets never block, so these calls need not be announced to the
// scheduler. Each announcement after an idle moment wakes its monitor thread.

func readSocket(fd uintptr, p []byte) (int, syscall.Errno) {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), 0, 0, 0)
	return int(n), errno
}

// writeSocket may write only the first segments.
func writeSocket(fd uintptr, segments [][]byte) (int, syscall.Errno) {
	if len(segments) > 1 {
		return writeVector(fd, segments)
	}
	p := segments[0]
	n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), syscall.MSG_NOSIGNAL, 0, 0)
	return int(n), errno
}

// ioVector is pooled, because on the stack it would make each new writer's grow.
type ioVector [128]syscall.Iovec

var vectors = sync.Pool{New: func() any { return new(ioVector) }}

func writeVector(fd uintptr, segments [][]byte) (int, syscall.Errno) {
	vector := vectors.Get().(*ioVector)
	defer vectors.Put(vector)
	segments = segments[:min(len(segments), len(vector))]
	for i, p := range segments {
		vector[i] = syscall.Iovec{Base: &p[0], Len: uint64(len(p))}
	}
	message := syscall.Msghdr{Iov: &vector[0], Iovlen: uint64(len(segments))}
	n, _, errno := syscall.RawSyscall(syscall.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&message)), syscall.MSG_NOSIGNAL)
	clear(vector[:len(segments)])
	return int(n), errno
}
