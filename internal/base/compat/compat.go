// Package compat is the one table of departures: the places where a known core
// needs sbiproxy to leave the specifications. A tolerance that harms nobody is
// always on, and has no row here.
package compat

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
	InstanceIDIsHint
	NoSubscriptions
	Release15Queries
	TokenOnRefusal
	EmptyTokenClaims
	OAISubscriptions
	ShortValidity
	AnyServiceName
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
	{InstanceIDIsHint, Open5GS, "A request that needs no state of its producer's leaves the instance in its Discovery header once that is gone.", "TS 29.500 6.10.5.1"},
	{EscapeMultipartType, Free5GC, "The type parameter of a multipart body has a backslash before its slash.", "RFC 9110 5.6.4"},
	{APIPrefixIsAPIRoot, Free5GC, "An apiPrefix that is a whole URI is the service's apiRoot.", "TS 29.510 6.1.6.2.3"},
	{AnyAPIVersion, Free5GC, "The API versions that a profile lists do not limit selection.", "TS 29.510 6.1.6.2.3"},
	{NoSubscriptions, Free5GC, "The node does not subscribe at the NRF, and keeps a discovery result for 10 s at most.", "TS 29.510 5.2.2.5"},
	{Release15Queries, Free5GC, "A discovery names a requester that Release 15 lacks, such as an SCP, as an AF. A target type that it lacks is not asked for, and a SUPI that is no IMSI is left out.", "TS 29.510 6.2.3.2.3.1"},
	{TokenOnRefusal, Free5GC, "The node gets a token for its own call when that is answered with 401, even without oauth2.obtain.", "TS 29.500 6.7.3"},
	{EmptyTokenClaims, Free5GC, "An access token may have an empty iss and aud, and RS512 is among the default algorithms.", "TS 29.510 6.3.5.2.4"},
	{Release15Queries, OAI, "A discovery names a requester that Release 15 lacks, such as an SCP, as an AF. A target type that it lacks is not asked for, and a SUPI that is no IMSI is left out.", "TS 29.510 6.2.3.2.3.1"},
	{OAISubscriptions, OAI, "A subscription has its condition under NfTypeCond too, and a validityTime in ISO 8601's basic format.", "TS 29.510 6.1.6.2.16"},
	{ShortValidity, OAI, "A discovery result is kept for 100 s at most.", "TS 29.510 6.2.6.2.2"},
	{AnyServiceName, OAI, "A profile that does not list an API is called for it at the address of its first service.", "TS 29.510 6.1.6.2.3"},
}

// For returns the departures that a core needs.
func For(core Core) (all Departures) {
	for _, row := range Table {
		if row.Core == core {
			all |= row.Departure
		}
	}
	return all
}

// Has reports whether a departure is switched on.
func (d Departures) Has(departure Departures) bool { return d&departure != 0 }
