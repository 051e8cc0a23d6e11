package endpoint

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// limitUnacknowledged has the kernel give a connection up when what was sent
// stays unacknowledged for too long. By default it tries for a quarter of an hour.
func limitUnacknowledged(fd int, limit time.Duration) {
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(min(limit.Milliseconds(), math.MaxInt32)))
}
