// Package node tests one whole node, as the real binary: relaying, SMS, NIDD and
// restarts after a crash. It has no code but its tests.
package node
