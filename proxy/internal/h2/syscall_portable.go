//go:build !linux || !(amd64 || arm64) || race

package h2

import (
	"errors"
	"syscall"
)

// The race detector needs these too: they tell it that a read follows a write.

func readSocket(fd uintptr, p []byte) (int, syscall.Errno) {
	return withErrno(syscall.Read(int(fd), p))
}

func writeSocket(fd uintptr, p []byte) (int, syscall.Errno) {
	return withErrno(syscall.Write(int(fd), p))
}

func withErrno(n int, err error) (int, syscall.Errno) {
	errno, _ := errors.AsType[syscall.Errno](err)
	return n, errno
}
