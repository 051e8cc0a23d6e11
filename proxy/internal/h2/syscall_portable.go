//go:build !linux || !(amd64 || arm64) || race

package h2

import (
	"errors"
	"slices"
	"syscall"
)

// The race detector needs these too: they tell it that a read follows a write.

func readSocket(fd uintptr, p []byte) (int, syscall.Errno) {
	return withErrno(syscall.Read(int(fd), p))
}

func writeSocket(fd uintptr, segments [][]byte) (int, syscall.Errno) {
	if len(segments) > 1 {
		return withErrno(syscall.Write(int(fd), slices.Concat(segments...)))
	}
	return withErrno(syscall.Write(int(fd), segments[0]))
}

func withErrno(n int, err error) (int, syscall.Errno) {
	errno, _ := errors.AsType[syscall.Errno](err)
	return n, errno
}
