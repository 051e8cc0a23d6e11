//go:build !linux

package endpoint

import "time"

func limitUnacknowledged(int, time.Duration) {}
