package routing

import (
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// affinity says how firmly a request belongs to its first producer.
type affinity uint8

const (
	// selected: the choice is the proxy's, by hash or by weight.
	selected affinity = iota
	// namedInSet: the consumer named an instance, but a binding or sharedState
	// says that any member of the set can serve the request.
	namedInSet
	// owned: the proxy has learned which instance holds the context.
	owned
	// named: the consumer, or an SCP before this one, chose the instance.
	named
	// pinned: no other producer is known to be equivalent.
	pinned
)

// trigger is a reason to send a request to another producer.
type trigger uint8

const (
	// onUnreachable: no connection can be had, or Selection-Info rules the producer out.
	onUnreachable trigger = 1 << iota
	// onFailing: it is ejected for its answers, or is drained.
	onFailing
	// onOverload: it has refused or dropped the request, or has asked to be spared.
	onOverload
	// onQueueing: the request would have to wait for it.
	onQueueing
	// onNotFound: it has answered that it lacks the context.
	onNotFound
)

// movesOn is the policy of reselection. What a producer answers never moves a
// request that belongs to one instance: on another, its path may name somebody
// else's context.
var movesOn = [...]trigger{
	selected:   onUnreachable | onFailing | onOverload | onQueueing | onNotFound,
	namedInSet: onUnreachable | onFailing | onOverload | onQueueing,
	owned:      onUnreachable | onNotFound,
	named:      onUnreachable,
	pinned:     0,
}

// mayMove reports whether the request may go elsewhere than c says. Where it may
// go is for eligible to say.
func (p *Plan) mayMove(c *Choice, why trigger) bool {
	allowed := movesOn[p.affinity]
	if c.Reason == ByRedirect || c.Reason == ByMemory {
		allowed &^= onOverload | onQueueing // a producer has said that the context is there
	}
	if c.Member != nil && c.Member.SharedState {
		allowed &^= onNotFound // no other member knows more
	} else if p.needsContext() {
		allowed &^= onQueueing // a short wait is better than another member's 404
	}
	if why == onNotFound && c.Reason == ByOwner && p.localTo(c.Member) {
		return false // what another member has under that number is somebody else's
	}
	return allowed&why != 0
}

// staysWith reports whether m's state gives the request no reason to go elsewhere.
func (p *Plan) staysWith(m *Member) bool {
	switch m.state() {
	case healthy:
		return true
	case unreachable:
		return !p.mayMove(&p.first, onUnreachable)
	}
	return !p.mayMove(&p.first, onFailing)
}

// wrongContext reports whether the request's path could name another subscriber's
// context on m than on the instance that it belongs to.
func (p *Plan) wrongContext(m *Member) bool {
	if p.affinity != named && p.affinity != owned {
		return false
	}
	first, belongsTo := p.first.Member, p.scope.ProducerID
	if first != nil {
		belongsTo = first.ID
	}
	switch {
	case first != nil && m.ID.Instance == first.ID.Instance, m.ID.Instance == p.scope.Instance:
		return false
	case p.scope.Level == "" && first != nil && first.NFType == m.NFType && first.GroupID != "" && first.GroupID != m.GroupID:
		return true // another group serves other subscribers
	case p.bound || p.headers.Selection.Reselection || p.headers.Selection.Excludes(belongsTo):
		return false // the consumer allows it
	}
	return p.localTo(m)
}

// localTo reports whether the request's path means something to m alone. A set in the
// NRF shares its contexts (TS 23.501 5.21.3); a configured one says whether it does.
func (p *Plan) localTo(m *Member) bool {
	return !m.SharedState && p.table.bySet[m.ID.Set] != nil && hasSerialID(p.path())
}

// shortestUniqueID is the length from which an ID that is not a plain number is
// taken to be random, as a UUID is.
const shortestUniqueID = 16

// hasSerialID reports whether a path names its resource by a number, such as
// sm-contexts/1 or sm-contexts/ctx-1f, and not under a subscriber. Each instance
// counts by itself. In doubt it says yes, since that costs only a failover.
func hasSerialID(path string) bool {
	const digits = "0123456789"
	for segment := range strings.SplitSeq(path, "/") {
		switch {
		case isSubscriberID(segment):
			return false
		case !strings.ContainsAny(segment, digits), sbi.NFTypeOf(segment) != "", strings.HasPrefix(segment, "3gpp-"), strings.TrimRight(segment, digits) == "v":
			// A word, an API or a version.
		case len(segment) < shortestUniqueID, strings.Trim(segment, digits) == "":
			return true
		}
	}
	return false
}

// isSubscriberID knows the forms of a SUPI, a SUCI and a GPSI (TS 29.571 5.3.2).
func isSubscriberID(segment string) bool {
	switch kind, id, _ := strings.Cut(segment, "-"); kind {
	case "imsi", "nai", "gci", "gli", "suci", "msisdn", "extid":
		return id != ""
	}
	return false
}

// stateless reports whether the request needs nothing that only one instance of
// its NF type has, so that no set is needed to move it.
func (p *Plan) stateless() bool {
	if op := p.route.Op; op != nil {
		return !p.needsContext()
	}
	resource, ok := strings.CutPrefix(p.path(), "/")
	if !ok || p.callback || p.nfType == "" || p.nfType != sbi.NFTypeOf(p.route.Service) {
		return false
	}
	_, resource, _ = strings.Cut(resource, "/") // the API
	_, resource, _ = strings.Cut(resource, "/") // its version
	first, rest, nested := strings.Cut(resource, "/")
	switch {
	case !nested:
		// A collection: the request creates a resource, or is a query.
		return (p.method == http.MethodPost || p.method == http.MethodGet) && first != "" && !strings.ContainsAny(first, "0123456789%")
	case p.nfType == sbi.NFTypeUDM:
		// A UDM keeps a subscriber's data in the UDR (TS 23.501 4.2.5).
		return isSubscriberID(first)
	case p.nfType == "UDR":
		// The subscriber follows the data set, as in subscription-data/ID and policy-data/ues/ID.
		id, _, _ := strings.Cut(strings.TrimPrefix(rest, "ues/"), "/")
		return isSubscriberID(id)
	}
	return false
}
