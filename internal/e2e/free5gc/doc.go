// Package free5gc tests the embedded NFs against free5GC's generated clients,
// models and multipart code. The other NFs around the node are
// simulated, and read and write every body with that code.
//
// It is a module of its own, so that sbiproxy does not depend on free5GC, and it
// uses nothing of sbiproxy but the binary. Run it with
//
//	go test -C internal/e2e/free5gc -count=1 .
package free5gc
