package routing

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// mostTried bounds the producers that one request is offered to.
const mostTried = 32

// Plan is the routing of one request through all its attempts. It can be used
// again for another request, and by one goroutine at a time.
type Plan struct {
	route sbi.Route
	// searching is set once a member has said that it lacks the context.
	searching bool
	router    *Router
	table     *table
	// uri is the request's path with its query.
	method, uri string
	criteria
	// hash is 0 until the first selection needs it.
	hash uint64

	consumer string

	// first is the producer that the request names, or that is known to own its context.
	first    Choice
	affinity affinity
	// candidates are the configured producers, or the discovered where none fits.
	candidates *pool
	discovery  discoveryState
	tried      []*Instance
	// followed holds the 308s that led to the current attempt.
	followed []redirectKey
}

// Plan starts the routing of a request, whose path has no apiRoot prefix.
// fromSCP says that another SCP relayed it.
func (r *Router) Plan(p *Plan, req *sbi.Message, route sbi.Route, fromSCP bool) *sbi.Problem {
	tried, queries := p.tried[:0], p.discovery.pending[:0]
	*p = Plan{}
	p.router, p.table, p.route, p.tried, p.discovery.pending = r, r.table.Load(), route, tried, queries
	p.method, p.uri = req.Method, req.Path
	if problem := p.read(req.Header, route); problem != nil {
		return problem
	}
	if p.target.Scheme == "" && p.scope.Level == "" && !p.headers.HasDiscovery() {
		p.readAuthority(req)
	}
	if p.target.Scheme != "" && p.planTarget() {
		return nil
	}
	if hop := p.table.hopForPLMN(p.plmns, p.scope.Set); hop != nil {
		p.first, p.affinity = Choice{Hop: hop, Reason: ByDelegation}, pinned
		return nil
	}
	p.candidates = p.configuredCandidates()
	if p.scope.Level == sbi.BindInstance || p.scope.Level == sbi.BindServiceInstance {
		p.affinity = named
	}
	// An SCP that chose this node's NF has removed Target-apiRoot. To select
	// again would send the request back to the member that it avoided.
	if fromSCP || p.ownCallback {
		if own := p.table.embedded[p.nfType]; own != nil && p.fits(own) {
			p.first, p.affinity = choose(own, ByArrival), named
			return nil
		}
	}
	p.planOwner()
	return nil
}

// SetConsumer says who sent the request: the name in its certificate, or its
// address. HoldConsumer and Held need it.
func (p *Plan) SetConsumer(name string) { p.consumer = name }

func (p *Plan) path() string {
	path, _ := sbi.SplitPath(p.uri)
	return path
}

// EndHere keeps the request to the embedded NF that an SCP sent it to, and
// reports false where there is none.
func (p *Plan) EndHere() bool {
	p.affinity = pinned
	return p.first.Reason == ByArrival
}

// readAuthority serves consumers that use the SCP as a transparent proxy (TS 29.500 6.10.2A).
func (p *Plan) readAuthority(req *sbi.Message) {
	origin := sbi.APIRoot{Scheme: "http", Authority: req.Authority}
	if req.Authority != "" && !p.table.isSelf(origin) && p.table.byOrigin[origin] != nil {
		p.target = origin
	}
}

// planTarget reports false where Target-apiRoot names this node and no embedded NF fits.
func (p *Plan) planTarget() bool {
	var found bool
	if p.first, found = p.at(p.target, p.scope.Instance, ByTarget); !found {
		return false
	}
	m := p.first.Member
	if p.headers.Selection.Reselection || p.headers.Selection.Excludes(m.ID) {
		p.tried = append(p.tried, m.instance)
	}
	p.affinity = named
	// Only a binding says that the set shares the context. A Discovery header that
	// names the set is for when the target cannot be reached (TS 29.500 6.10.3.2).
	inSet := p.scope.Level == sbi.BindSet || p.scope.Level == sbi.BindServiceSet
	if m.SharedState || inSet && (p.bound || p.stateless()) {
		p.affinity = namedInSet
	}
	if p.scope.Level != "" {
		return true
	}
	// With no binding, a resource can move only within its set (TS 29.500 6.12.1).
	// The set of another NF at the same address does not count.
	otherNF := p.nfType != m.NFType && !m.addressOnly() && !p.callback
	switch {
	case !otherNF && (m.ID.Set != "" || m.ID.ServiceSet != ""):
		p.scope = scopeOf(sbi.ProducerID{Set: m.ID.Set, ServiceSet: m.ID.ServiceSet})
	case !otherNF && len(p.tried) > 0: // the consumer asks for another producer
	case p.headers.HasDiscovery() && p.stateless():
		p.affinity = named
	default:
		p.affinity = pinned
	}
	return true
}

// at returns the producer at an address. It reports false where that is this
// node and no embedded NF serves the request.
func (p *Plan) at(root sbi.APIRoot, instanceID string, reason Reason) (Choice, bool) {
	if !p.table.isSelf(root) {
		m, hop := p.router.memberAt(p.table, root, p.nfType, instanceID)
		return Choice{Member: m, Root: root, Hop: hop, Reason: reason}, true
	}
	if own := p.table.embedded[p.nfType]; own != nil && p.serves(own) {
		return choose(own, reason), true
	}
	return Choice{}, false
}

func (p *Plan) configuredCandidates() *pool {
	switch {
	case p.scope.Level == "":
		return p.table.byType[p.nfType]
	case p.scope.Level == sbi.BindSet && p.scope.BackupNF == "" && p.scope.BackupAMF == "":
		return p.table.bySet[p.scope.Set]
	}
	return p.table.all
}

// serves reports whether m has the request's API. An embedded SMF or NEF has
// only a few of its type's.
func (p *Plan) serves(m *Member) bool {
	return (p.nfType == "" || m.NFType == p.nfType) && (!m.Embedded || p.route.API != nil || p.ownCallback)
}

func (p *Plan) fits(m *Member) bool { return p.serves(m) && p.tier(m) < outOfScope }

// eligible reports whether the request may yet be sent to m.
func (p *Plan) eligible(m *Member) bool { return p.fits(m) && !p.excludes(m) }

func (p *Plan) excludes(m *Member) bool {
	return p.hasTried(m) || len(p.headers.Selection.Avoid) > 0 && p.headers.Selection.Excludes(m.ID) || p.wrongContext(m)
}

// hasTried also knows a discovered producer that was tried as an unknown target.
func (p *Plan) hasTried(m *Member) bool {
	return slices.ContainsFunc(p.tried, func(tried *Instance) bool {
		return tried == m.instance || tried.key.id == "" && tried.key.guarded && tried.key.origin == m.instance.key.origin
	})
}

// Next returns the best producer that has not been given up on. Where it finds
// none, NextQuery may have something to ask the NRF.
func (p *Plan) Next() (Choice, bool) {
	p.followed = nil
	if len(p.tried) >= mostTried || len(p.discovery.pending) > 0 {
		return Choice{}, false
	}
	first := p.first.Peer()
	untried := first != nil && !slices.Contains(p.tried, cmp.Or(p.first.Member, first).instance)
	if untried && p.staysWith(first) {
		return p.remembered(p.first), true
	}
	var m *Member
	if p.mayMove(&p.first, onUnreachable) {
		m = p.best(nil)
	}
	// More candidates are sought before one that is known to be down is dialled.
	if (m == nil || m.state() == unreachable) && p.widen(untried) {
		return p.Next()
	}
	switch {
	case m != nil && (!untried || m.state() < first.state()):
		return p.remembered(choose(m, p.reasonFor(first))), true
	case untried:
		return p.remembered(p.first), true
	}
	return Choice{}, false
}

func (p *Plan) reasonFor(first *Member) Reason {
	switch {
	case first != nil || len(p.tried) > 0:
		return ByFailover
	case p.route.Key != "" || p.supi != "":
		return ByHash
	}
	return ByWeight
}

// Delegate leaves to the default next hop a request for which no producer is known.
func (p *Plan) Delegate() (Choice, bool) {
	hop := p.table.defaultHop()
	if hop == nil || len(p.tried) > 0 {
		return Choice{}, false
	}
	return Choice{Hop: hop, Reason: ByDelegation}, true
}

// GiveUp keeps the plan from choosing c's producer again, and forgets the 308s that led there.
func (p *Plan) GiveUp(c Choice) {
	p.forgetRedirects()
	p.Pass(c)
}

// Pass is GiveUp for a producer that has redirected the request, and so not failed it.
func (p *Plan) Pass(c Choice) {
	m := cmp.Or(c.Member, c.Hop)
	p.tried = append(p.tried, m.instance)
	// A context can be on another member of its set, but not in another set.
	if p.scope.Level == "" && p.needsContext() && m.ID.Set != "" && !p.searching {
		p.scope = scopeOf(sbi.ProducerID{Set: m.ID.Set})
	}
}

// Divert returns another producer that has room, for a request that does
// not belong to c's. Unless lastResort is set it keeps to c's priority, and does not
// move a request that needs a context.
func (p *Plan) Divert(c Choice, lastResort bool, hasRoom func(*Member) bool) (Choice, bool) {
	if !p.Movable(c) || !lastResort && !p.mayMove(&c, onQueueing) {
		return Choice{}, false
	}
	m := p.best(func(m *Member) bool {
		return m.instance != c.Member.instance && m.state() == healthy && hasRoom(m) &&
			(lastResort || m.Priority == c.Member.Priority) && (!p.needsContext() || m.ID.Set == c.Member.ID.Set)
	})
	if m == nil {
		return Choice{}, false
	}
	p.followed = nil
	return choose(m, ByDiversion), true
}

// Movable reports whether the request may leave c's producer although that can be
// reached: because it is overloaded, or has refused or dropped the request.
func (p *Plan) Movable(c Choice) bool { return c.Member != nil && p.mayMove(&c, onOverload) }

func (p *Plan) needsContext() bool {
	op := p.route.Op
	return op != nil && (op.Effect == sbi.UsesContext || op.Effect == sbi.DeletesContext)
}

// NoProducer explains why Next had nothing for a request that was never sent.
func (p *Plan) NoProducer() *sbi.Problem {
	fail := func(format string, args ...any) *sbi.Problem {
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseNFDiscoveryFailure, format, args...)
	}
	switch {
	case len(p.headers.Selection.Avoid) > 0 || p.headers.Selection.Reselection:
		return fail("no producer is left that 3gpp-Sbi-Selection-Info allows")
	case p.scope.Level != "":
		return fail("no producer of %.64q is known in the scope %.200q", p.route.Service, p.scope.ProducerID.String())
	case p.nfType == "":
		return fail("no NF type is known to serve %.64q: send 3gpp-Sbi-Target-apiRoot or 3gpp-Sbi-Discovery-target-nf-type", p.route.Service)
	}
	return fail("no %.32q that serves %.64q is in `sets` or known to the NRF", p.nfType, p.route.Service)
}

// Tried returns the IDs of the NF instances that were given up on.
func (p *Plan) Tried() []string {
	var ids []string
	for _, instance := range p.tried {
		if id := instance.key.id; id != "" && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids
}
