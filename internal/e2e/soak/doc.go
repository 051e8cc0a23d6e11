// Package soak holds one test. It sends mixed SMS and NIDD traffic, with faults,
// through the real binary, checks every answer against its request, and requires
// goroutines, descriptors and heap to stay flat. SBIPROXY_SOAK sets its length:
//
//	SBIPROXY_SOAK=15m go test -v -count=1 -timeout 20m ./internal/e2e/soak
package soak
