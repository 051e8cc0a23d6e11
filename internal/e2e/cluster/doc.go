// Package cluster tests an NF set of several nodes on one Redis, under faults.
// It has no code but its tests.
package cluster
