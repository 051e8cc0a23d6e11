// Package bench measures sbiproxy, alone and beside other proxies:
//
//	go test -bench . ./bench
//
// A benchmark that needs an outside program skips without it. Everything runs
// on loopback. docs/benchmarks.md has the method and the results.
package bench
