// Package history tests what an operator gets from a whole node: the history, and captures for Wireshark.
package history
