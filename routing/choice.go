package routing

import (
	"cmp"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Reason says why a producer was chosen.
type Reason string

// The reasons for a Choice.
const (
	ByTarget     Reason = "named by the request"
	ByOwner      Reason = "learned owner of the context"
	ByHash       Reason = "hashed from the routing key"
	ByWeight     Reason = "picked at random, weighted by capacity"
	ByArrival    Reason = "another SCP chose this node"
	ByRedirect   Reason = "redirected here"
	ByMemory     Reason = "an earlier 308 points here"
	ByFailover   Reason = "failed over from another instance"
	ByDiversion  Reason = "diverted from a congested instance"
	ByDelegation Reason = "left to the next SCP"
)

// Choice is where one attempt goes.
type Choice struct {
	// Member is the producer, or nil where the next SCP will select one.
	Member *Member
	// Root is the producer's apiRoot for this request.
	Root sbi.APIRoot
	// Hop is the SCP to go through, if any.
	Hop    *Member
	Reason Reason
	// redirectedTo is the Target-Nf-Id that came with a redirect to an unknown target.
	redirectedTo string
	// vouched is set where a trusted producer's redirect has led to Member.
	vouched bool
}

// trusted reports whether what the producer says may steer other consumers'
// requests. That of a server which only a consumer has named may not.
func (c *Choice) trusted() bool { return !c.Member.Guarded || c.vouched }

// Peer returns whom the attempt is sent to: the next SCP, or else the producer.
func (c *Choice) Peer() *Member { return cmp.Or(c.Hop, c.Member) }

// Selected reports whether the producer is the proxy's choice, not the consumer's.
func (c *Choice) Selected() bool { return c.Member != nil && c.Reason != ByTarget }

// Path returns the request target that the producer gets for a request's own,
// which has no apiRoot prefix. What is checked or compared must be this.
func (c *Choice) Path(requested string) string {
	switch {
	case c.toDefaultSubscription():
		requested = c.Member.CallbackPath
	case c.Member != nil && c.Member.Embedded:
		return requested
	}
	return c.Root.Prefix + requested
}

// toDefaultSubscription reports whether the path is the producer's, not the request's.
func (c *Choice) toDefaultSubscription() bool {
	return c.Selected() && c.Member.CallbackPath != "" && c.Reason != ByRedirect && c.Reason != ByMemory
}

// ProducerID returns the value for 3gpp-Sbi-Producer-Id, or "" if it is unknown.
func (c *Choice) ProducerID() string { return cmp.Or(c.Member.producerID, c.redirectedTo) }

// GroupID returns the value for 3gpp-Sbi-Target-Nf-Group-Id, or "" if there is none.
func (c *Choice) GroupID() string {
	if c.Member.GroupID == "" {
		return ""
	}
	return `nfgid="` + c.Member.GroupID + `"`
}

// APIRoot returns the value for 3gpp-Sbi-Target-apiRoot.
func (c *Choice) APIRoot() string {
	if c.Root == c.Member.Root {
		return c.Member.rootText
	}
	return c.Root.String()
}

func choose(m *Member, reason Reason) Choice {
	return Choice{Member: m, Root: m.Root, Hop: m.hop, Reason: reason}
}
