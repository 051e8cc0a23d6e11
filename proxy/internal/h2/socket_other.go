//go:build !linux

package h2

import "net"

func limitUnsent(net.Conn) {}

func unacknowledged(net.Conn) int { return 0 }

func unread(net.Conn) int { return 0 }
