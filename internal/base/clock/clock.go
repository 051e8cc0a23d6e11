// Package clock lets tests control the time that timers see.
package clock

import "time"

// Clock tells the time and sets timers.
type Clock interface {
	Now() time.Time
	// AfterFunc calls f after d, with no lock of the caller's held.
	AfterFunc(d time.Duration, f func()) Timer
}

// Timer is a pending call, as a *time.Timer made by time.AfterFunc is.
type Timer interface {
	Stop() bool
	Reset(d time.Duration) bool
}

// OrSystem returns c, or the system's clock where c is nil.
func OrSystem(c Clock) Clock {
	if c == nil {
		return system{}
	}
	return c
}

type system struct{}

func (system) Now() time.Time                            { return time.Now() }
func (system) AfterFunc(d time.Duration, f func()) Timer { return time.AfterFunc(d, f) }

// Sleep waits for d, and reports false if done closes first.
func Sleep(c Clock, d time.Duration, done <-chan struct{}) bool {
	elapsed := make(chan struct{})
	defer c.AfterFunc(d, func() { close(elapsed) }).Stop()
	select {
	case <-elapsed:
		return true
	case <-done:
		return false
	}
}
