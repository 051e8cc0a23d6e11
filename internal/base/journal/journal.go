// Package journal is the seam by which the proxy and the embedded NFs tell the
// node's history what became of each message.
package journal

import (
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
)

// Recorder takes entries. Record never waits for I/O, and keeps nothing that it is given.
type Recorder interface{ Record(Entry) }

// The directions of an entry.
const (
	MO       = "mo"
	MT       = "mt"
	SMMA     = "smma"
	Submit   = "submit"
	Report   = "report"
	Uplink   = "uplink"
	Downlink = "downlink"
	// Request is an SBI request that failed.
	Request = "request"
)

// Stage places an entry among the others with its ID.
type Stage uint8

// The numbers are stored.
const (
	// Single stands alone.
	Single Stage = iota
	// Try is one attempt at a message that goes on waiting.
	Try
	// Final ends a message whose tries lie within Entry.Took before it.
	Final
)

// Entry is one transfer, or one step of a message that is stored and forwarded.
type Entry struct {
	NF, Direction string
	Stage         Stage
	// Outcome is the label that the NF's metrics count it under. Cause is a code that
	// narrows it down, and Detail is for people and may hold a peer's text.
	Outcome, Cause, Detail string

	SUPI, GPSI, From, To string
	ID, Application      string
	// Operation and Peer are the request's, and the instance that it last went to.
	Operation, Peer string

	Took time.Duration
	// Attempts are those made within this entry, oldest first.
	Attempts []Attempt

	// At most one of these is the content. RPDU also stands for the From or To within it.
	RPDU  []byte
	Parts []sms.Packed
	Data  []byte
}

// Attempt is one try at passing a message on.
type Attempt struct {
	Time    time.Time `json:"time"`
	Outcome string    `json:"outcome"`
	Peer    string    `json:"peer,omitempty"`
	Detail  string    `json:"detail,omitempty"`
}
