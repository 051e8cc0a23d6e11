package routing

import (
	"context"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Query asks for the producers of one request.
type Query struct {
	// Header is the request's, for its Discovery, Nrf-Uri, User-Agent and
	// tracing headers. It is valid only during the call.
	Header sbi.Header
	// NFType is the target's type by the headers or the path; it may be empty.
	NFType string
	// Service and Version are from the path, and empty for a callback.
	Service, Version string
	// Scope has at most one field set. It takes the place of the Discovery
	// headers for instance, set and service set.
	Scope sbi.ProducerID
}

// Discoverer finds producers that are not configured.
type Discoverer interface {
	// Cached answers from memory, or returns nil. It must not block.
	Cached(Query) *Group
	// Discover may block. An empty Group is no error.
	Discover(context.Context, Query) (*Group, *sbi.Problem)
}

// NextQuery returns what to ask the NRF after Next has found nothing. Hand
// each result to Offer.
func (p *Plan) NextQuery(header sbi.Header) (Query, bool) {
	if !p.queried && p.mayDiscover() {
		p.listQueries()
	}
	p.queried = true
	if len(p.queries) == 0 {
		return Query{}, false
	}
	q := Query{Header: header, NFType: p.nfType, Scope: p.queries[len(p.queries)-1]}
	p.queries = p.queries[:len(p.queries)-1]
	if !p.callback {
		q.Service, q.Version = p.route.Service, p.route.Version
	}
	return q, true
}

// mayDiscover keeps the NRF out of what the operator has configured, unless
// the request is bound to a set, whose other members only the NRF may know.
func (p *Plan) mayDiscover() bool {
	if p.alone || p.nfType == sbi.NFTypeNRF || p.nfType == "" && p.scope.Level == "" {
		return false
	}
	return p.bound || p.candidates == nil || !slices.ContainsFunc(p.candidates.members, p.fits)
}

func (p *Plan) listQueries() {
	p.candidates = &pool{}
	for _, backup := range [...]string{p.scope.BackupAMF, p.scope.BackupNF} {
		if backup != "" {
			p.queries = append(p.queries, sbi.ProducerID{Instance: backup})
		}
	}
	var widest sbi.ProducerID
	if widest.Set = p.scope.Set; widest.Set == "" {
		widest.Instance = p.scope.Instance
	}
	if widest == (sbi.ProducerID{}) {
		widest.ServiceSet = p.scope.ServiceSet
	}
	p.queries = append(p.queries, widest)
}

// widenToSet lets a request whose Discovery header names an instance that has
// failed it go on to the rest of that instance's set (TS 29.500 6.10.5.1).
func (p *Plan) widenToSet() bool {
	if p.bound || p.alone || p.scope.Level != sbi.BindInstance || p.scope.Set != "" || p.candidates == nil {
		return false
	}
	i := slices.IndexFunc(p.candidates.members, func(m *Member) bool { return m.ID.Set != "" && p.fits(m) })
	if i < 0 {
		return false
	}
	if p.scope.Set = p.candidates.members[i].ID.Set; p.candidates != p.table.all {
		p.queries = append(p.queries, sbi.ProducerID{Set: p.scope.Set})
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
