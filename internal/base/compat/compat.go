// Package compat is the one table of departures: the places where a known core
// needs sbiproxy to leave the specifications. A tolerance that harms nobody is
// always on, and has no row here.
package compat

import "slices"

// Core names a 5G core, as the compat setting spells it.
type Core string

// The known cores.
const (
	Open5GS Core = "open5gs"
	Free5GC Core = "free5gc"
	OAI     Core = "oai"
)

// Departures is a set of rows of the Table. The zero value follows the specifications.
type Departures uint32

// The departures. Table says what each does.
const (
	KeepStreams Departures = 1 << iota
	BareProducerID
	ActivateAlwaysCreates
	CommonNameAsSAN
	EscapeMultipartType
	APIPrefixIsAPIRoot
	AnyAPIVersion
)

// Row describes one departure.
type Row struct {
	Departure Departures
	Core      Core
	// Behaviour is what sbiproxy does, and Clause what it thereby leaves.
	Behaviour, Clause string
}

// Table lists every departure.
var Table = []Row{
	{KeepStreams, Open5GS, "A stream that awaits a producer's answer is never reset, even at its deadline.", "RFC 9113 6.4"},
	{BareProducerID, Open5GS, "3gpp-Sbi-Producer-Id holds the bare UUID.", "TS 29.500 5.2.3.2.8"},
	{ActivateAlwaysCreates, Open5GS, "The SMSF answers every Activate with 201 and the context.", "TS 29.540 5.2.2.2.2"},
	{CommonNameAsSAN, Open5GS, "A certificate's Common Name stands in for a missing subjectAltName.", "RFC 9110 4.3.4"},
	{EscapeMultipartType, Free5GC, "The type parameter of a multipart body has a backslash before its slash.", "RFC 9110 5.6.4"},
	{APIPrefixIsAPIRoot, Free5GC, "An apiPrefix that is a whole URI is the service's apiRoot.", "TS 29.510 6.1.6.2.3"},
	{AnyAPIVersion, Free5GC, "The API versions that a profile lists do not limit selection.", "TS 29.510 6.1.6.2.3"},
}

// For returns the departures that the cores need.
func For(cores ...Core) (all Departures) {
	for _, row := range Table {
		if slices.Contains(cores, row.Core) {
			all |= row.Departure
		}
	}
	return all
}

// Has reports whether a departure is switched on.
func (d Departures) Has(departure Departures) bool { return d&departure != 0 }
