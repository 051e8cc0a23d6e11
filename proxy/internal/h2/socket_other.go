//go:build !linux

package h2

import "net"

func limitUnsent(net.Conn) {}
