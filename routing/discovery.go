package routing

import (
	"context"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/routing/internal/headers"
)

// Query asks for the producers of one request.
type Query struct {
	// Header is the request's, for its Discovery, Nrf-Uri, User-Agent and
	// tracing headers. It is valid only during the call.
	Header sbi.Header
	// Parsed is the Plan's reading of Header. It may be nil.
	Parsed *headers.Parsed
	// NFType is the target's type by the headers or the path; it may be empty.
	NFType string
	// Service and Version are from the path, and empty for a callback.
	Service, Version string
	// Scope has at most one field set. It takes the place of the Discovery
	// headers for instance, set and service set.
	Scope sbi.ProducerID
	// Refresh says that no producer of the last result could be reached, so that
	// the result is probably out of date.
	Refresh bool
}

// Discoverer finds producers that are not configured.
type Discoverer interface {
	// Cached answers from memory, or returns nil. It must not block.
	Cached(Query) *Group
	// Discover may block. An empty Group is no error.
	Discover(context.Context, Query) (*Group, *sbi.Problem)
}

// discoveryState is what a Plan has asked the NRF, and has still to ask.
type discoveryState struct {
	// pending holds the scopes of the queries to come, the next one last.
	pending []sbi.ProducerID
	// begun is set once the first queries are listed, asked once one is made, and
	// refreshed once one is repeated.
	begun, asked, refreshed bool
	// anyInstance is set once the request's own instance header no longer counts.
	anyInstance bool
}

// NextQuery returns what to ask the NRF after Next has found nothing. Hand
// each result to Offer.
func (p *Plan) NextQuery(header sbi.Header) (Query, bool) {
	d := &p.discovery
	p.beginDiscovery()
	q := Query{Header: header, Parsed: &p.headers, NFType: p.nfType}
	switch last := len(d.pending) - 1; {
	case last >= 0:
		q.Scope, d.pending, d.asked = d.pending[last], d.pending[:last], true
	case d.asked && !d.refreshed && p.allUnreachable():
		q.Scope, q.Refresh, d.refreshed = p.widestScope(), true, true
	default:
		return Query{}, false
	}
	if d.anyInstance {
		q.Header = slices.Clone(header)
		q.Header.Del(sbi.HeaderDiscoveryInstanceID)
	}
	if !p.callback {
		q.Service, q.Version = p.route.Service, p.route.Version
	}
	return q, true
}

// beginDiscovery lists the first queries, once, and reports whether it has just done so.
func (p *Plan) beginDiscovery() bool {
	d := &p.discovery
	if d.begun {
		return false
	}
	if d.begun = true; !p.mayDiscover() {
		return false
	}
	p.candidates = noMembers
	for _, backup := range [...]string{p.scope.BackupAMF, p.scope.BackupNF} {
		if backup != "" {
			d.pending = append(d.pending, sbi.ProducerID{Instance: backup})
		}
	}
	p.queryScope()
	return true
}

// queryScope lists a query for all that the request's scope covers.
func (p *Plan) queryScope() { p.discovery.pending = append(p.discovery.pending, p.widestScope()) }

func (p *Plan) widestScope() sbi.ProducerID {
	switch {
	case p.scope.Set != "":
		return sbi.ProducerID{Set: p.scope.Set}
	case p.scope.Instance != "":
		return sbi.ProducerID{Instance: p.scope.Instance}
	}
	return sbi.ProducerID{ServiceSet: p.scope.ServiceSet}
}

func (p *Plan) allUnreachable() bool {
	members := p.candidates.members
	return len(members) > 0 && !slices.ContainsFunc(members, func(m *Member) bool { return p.fits(m) && m.state() != unreachable })
}

// mayDiscover keeps the NRF out of what the operator has configured, unless
// the request is bound to a set, whose other members only the NRF may know.
func (p *Plan) mayDiscover() bool {
	if p.affinity == pinned || p.nfType == sbi.NFTypeNRF || p.nfType == "" && p.scope.Level == "" {
		return false
	}
	return p.bound || p.candidates == nil || !slices.ContainsFunc(p.candidates.members, p.fits)
}

// widen seeks more candidates for a request that has none that can be reached, and
// reports whether it has changed the scope or listed a query.
func (p *Plan) widen(firstUntried bool) bool {
	switch {
	case p.affinity == pinned:
		return false
	case firstUntried:
		// Only the NRF can have named such a target, so there is one to ask.
		m := p.first.Member
		return p.first.Reason == ByTarget && !m.Embedded && !m.addressOnly() && p.table.byOrigin[originOf(m.Root)] == nil && p.beginDiscovery()
	case p.bound || p.scope.Level != sbi.BindInstance || p.candidates == nil:
		return false
	}
	return p.widenToSet() || p.widenToType()
}

// widenToSet lets a request whose Discovery header names an instance that has
// failed it go on to the rest of that instance's set (TS 29.500 6.10.5.1).
func (p *Plan) widenToSet() bool {
	i := slices.IndexFunc(p.candidates.members, func(m *Member) bool { return m.ID.Set != "" && p.fits(m) })
	if i < 0 || p.scope.Set != "" {
		return false
	}
	if p.scope.Set = p.candidates.members[i].ID.Set; p.candidates != p.table.all {
		p.queryScope()
	}
	return true
}

// widenToType drops the instance header altogether. An Open5GS NF repeats in it
// whichever instance served it last, and has no set to fall back on.
func (p *Plan) widenToType() bool {
	if !p.router.options.Departures.Has(compat.InstanceIDIsHint) || !p.discovery.asked || !p.stateless() {
		return false
	}
	p.scope, p.discovery.anyInstance = sbi.Binding{}, true
	if configured := p.configuredCandidates(); configured != nil {
		p.candidates = configured
	} else {
		p.queryScope()
	}
	return true
}

// Offer adds the result of a query to the candidates.
func (p *Plan) Offer(g *Group) {
	found := p.router.bind(p.table, g)
	if len(p.candidates.members) > 0 {
		found = newPool(slices.Concat(p.candidates.members, found.members))
	}
	p.candidates = found
	if p.first.Peer() == nil && len(p.tried) == 0 {
		p.planOwner()
	}
}
