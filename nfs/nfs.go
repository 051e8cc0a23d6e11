// Package nfs says what all embedded NFs have in common: the options that they
// take, and how a node runs them. The NFs themselves are in the folders below.
package nfs

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/internal/base/tap"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Options are the part of an NF's options that every NF takes.
type Options struct {
	// InstanceID and SetID are in lower case. SetID may be empty.
	InstanceID, SetID string
	// APIRoot is how consumers and the other members of the set reach this node.
	APIRoot  sbi.APIRoot
	MCC, MNC string

	// Store holds the NF's state, and is not closed by it. NFs of one type on
	// one store form a set. Default: a new store in memory.
	Store store.Store
	// Outgoing takes the NF's own calls. It is the node's proxy.
	Outgoing sbi.Handler
	// Lease is how long after a node's death its work passes to another.
	// Default: DefaultLease.
	Lease time.Duration
	// Compat is the departures from the specifications that the peers need.
	Compat compat.Departures

	// History, Tap, Logger, Clock and Registerer may be nil.
	History    journal.Recorder
	Tap        tap.Tap
	Logger     *zap.Logger
	Clock      clock.Clock
	Registerer prometheus.Registerer
}

// DefaultLease is the default of Options.Lease.
const DefaultLease = 5 * time.Second

// NF is a running embedded NF.
type NF interface {
	sbi.Handler

	// Drain sends new requests to another member of the set with 307, or with
	// 308 if the instance retires, and returns once the transfers under way
	// have finished or ctx has ended. It cannot be undone.
	Drain(ctx context.Context, retire bool) error
	// Close abandons what is under way and waits for the NF's goroutines.
	Close()

	// Collections names the kinds of context that an operator may look at.
	Collections() []string
	// List returns a page of a collection. Give "" as the first cursor; next is
	// "" after the last page.
	List(ctx context.Context, collection, prefix, cursor string, limit int) (contexts []Context, next string, err error)
	// Lookup returns one context.
	Lookup(ctx context.Context, collection, id string) (Context, error)
}

// Context is what an operator sees of a record.
type Context struct {
	ID string `json:"id"`
	// Value marshals to JSON, and holds no message text or credential.
	Value any `json:"value"`
}

// ErrNotFound says that there is no such context or collection.
var ErrNotFound = errors.New("no such context")
