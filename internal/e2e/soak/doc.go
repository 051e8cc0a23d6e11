// Package soak holds one test. It sends mixed traffic, with faults, through two nodes
// of the real binary: one relays and serves SMS and NIDD, and the other is a service
// centre with applications and IMS. It accounts for every message, and requires
// goroutines, descriptors, heap and the store to stay flat. SBIPROXY_SOAK sets its length:
//
//	SBIPROXY_SOAK=15m go test -v -count=1 -timeout 20m ./internal/e2e/soak
package soak
