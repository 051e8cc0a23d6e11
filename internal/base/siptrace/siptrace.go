// Package siptrace is the seam by which the IP-SM-GW shows its SIP messages to a trace.
package siptrace

import (
	"net/netip"
	"time"
)

// Tracer records the hops of the subscribers that it follows. Neither method blocks.
type Tracer interface {
	// WantsSIP reports whether a GPSI or SUPI is being traced.
	WantsSIP(subscriber string) bool
	RecordSIP(Hop)
}

// Hop is one SIP message, sent or received, or the end of a request that got no response.
type Hop struct {
	// Subscriber is what WantsSIP was asked about.
	Subscriber string
	At         time.Time
	Sent       bool
	// Transport is "UDP" or "TCP".
	Transport     string
	Local, Remote netip.AddrPort
	// Exchange is shared by a request and its responses.
	Exchange uint64
	// Message belongs to the tracer. One that was received has been parsed and written
	// again, so its white space may differ. It is nil where Failure is set.
	Message []byte
	Failure string
}
