package routing

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

// reports is what an instance, or a set, has said about its load.
type reports struct {
	// active spares the lock until there is an OCI, and held while there is no Retry-After.
	active, held atomic.Bool
	// load is the percentage plus one, or 0 where none is known.
	load atomic.Int32

	mu         sync.Mutex
	loadAt     time.Time
	reductions []*reduction
	holds      []hold
}

// ociScope limits a reduction to some of an instance's requests.
type ociScope struct {
	callbacks                bool
	service, dnn, pathPrefix string
}

// reduction is one OCI. It outlives its validity, so that a repeat of it is
// known not to be new (TS 29.500 6.4.3.4.2).
type reduction struct {
	ociScope
	stamp, until time.Time
	percent      int
	account      loss.Account
}

const mostReductions = 32

func (r *reports) setLoad(percent int, at time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if at.After(r.loadAt) {
		r.loadAt = at
		r.load.Store(int32(percent) + 1)
	}
}

func (r *reports) setReduction(n ociScope, oci *sbi.Report, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	i := slices.IndexFunc(r.reductions, func(old *reduction) bool { return old.ociScope == n })
	if i < 0 {
		if len(r.reductions) == mostReductions {
			r.reductions = slices.Delete(r.reductions, 0, 1)
		}
		n.service, n.dnn, n.pathPrefix = strings.Clone(n.service), strings.Clone(n.dnn), strings.Clone(n.pathPrefix)
		i, r.reductions = len(r.reductions), append(r.reductions, &reduction{ociScope: n})
	}
	if known := r.reductions[i]; oci.Timestamp.After(known.stamp) {
		known.stamp, known.until, known.percent = oci.Timestamp, now.Add(oci.Validity), oci.Percent
		r.active.Store(true)
	}
}

// narrowest returns the valid reduction of narrowest scope that covers a request. The caller holds mu.
func (r *reports) narrowest(request ociScope, now time.Time) *reduction {
	var narrowest *reduction
	for _, candidate := range r.reductions {
		if now.Before(candidate.until) && candidate.covers(request) && (narrowest == nil || candidate.specificity() > narrowest.specificity()) {
			narrowest = candidate
		}
	}
	return narrowest
}

func (n ociScope) covers(request ociScope) bool {
	return (!n.callbacks || request.callbacks) && (n.service == "" || n.service == request.service) &&
		(n.dnn == "" || n.dnn == request.dnn) && strings.HasPrefix(request.pathPrefix, n.pathPrefix)
}

func (n ociScope) specificity() int { return len(n.service) + len(n.dnn) + len(n.pathPrefix) }

// withReduction calls use, under its lock, with the reduction that applies to a
// request to m. That of the instance goes before that of its set.
func (r *Router) withReduction(m *Member, request ociScope, now time.Time, use func(*reduction)) {
	set, _ := r.setReports.get(m.ID.Set)
	for _, source := range [...]*reports{&m.instance.reports, set} {
		if source == nil || !source.active.Load() {
			continue
		}
		source.mu.Lock()
		found := source.narrowest(request, now)
		if found != nil {
			use(found)
		}
		source.mu.Unlock()
		if found != nil {
			return
		}
	}
}

func (r *Router) reductionOf(m *Member, now time.Time) (percent int) {
	r.withReduction(m, ociScope{}, now, func(found *reduction) { percent = found.percent })
	return percent
}

func (r *Router) loadOf(m *Member) int {
	load := m.instance.reports.load.Load()
	if load == 0 {
		if set, ok := r.setReports.get(m.ID.Set); ok {
			load = set.load.Load()
		}
	}
	return int(max(load-1, 0))
}

func (p *Plan) ociScope() ociScope {
	return ociScope{p.callback || sbi.NFTypeOf(p.route.Service) == "", p.route.Service, p.dnn, p.path()}
}

// reportsFor returns where a report from c's answer is kept. A producer is
// believed about itself and its set, and about nobody else.
func (p *Plan) reportsFor(c Choice, report *sbi.Report) *reports {
	scope, m := &report.Scope, c.Member
	switch {
	case report.OfProxy():
		// The peer is itself the SCP where another sbiproxy's embedded NF answers.
		return &c.Peer().instance.reports
	case m == nil || scope.Instance != "" && m.ID.Instance != "" && scope.Instance != m.ID.Instance:
		return nil
	case scope.Set == "" || m.ID.Set == "" || m.Guarded: // a consumer's NRF may claim any set
		return &m.instance.reports
	case scope.Set != m.ID.Set:
		return nil
	}
	set, ok := p.router.setReports.get(m.ID.Set)
	if !ok {
		set = &reports{}
		p.router.setReports.put(m.ID.Set, set)
	}
	return set
}

// NoteLoad records an LCI from c's answer.
func (p *Plan) NoteLoad(c Choice, lci *sbi.Report) {
	// The load of one slice and DNN says nothing about the instance's other work.
	if into := p.reportsFor(c, lci); into != nil && len(lci.Scope.DNNs) == 0 {
		into.setLoad(lci.Percent, lci.Timestamp)
		p.router.anyLoad.Store(true)
	}
}

// NoteOverload records an OCI from c's answer.
func (p *Plan) NoteOverload(c Choice, oci *sbi.Report, now time.Time) {
	into, scope := p.reportsFor(c, oci), &oci.Scope
	if into == nil {
		return
	}
	n := ociScope{callbacks: scope.Consumer}
	if scope.ServiceInstance != "" || scope.ServiceSet != "" || scope.ServiceName != "" {
		n.service = p.route.Service
	}
	for _, n.dnn = range scope.DNNs {
		into.setReduction(n, oci, now)
	}
	for _, uri := range scope.CallbackURIs {
		if origin, path, err := sbi.SplitURI(uri); err == nil && origin == originOf(c.Root) && len(path) <= longestKey {
			into.setReduction(ociScope{pathPrefix: strings.TrimPrefix(path, c.Root.Prefix)}, oci, now)
		}
	}
	if len(scope.DNNs)+len(scope.CallbackURIs) == 0 {
		into.setReduction(n, oci, now)
	}
}

// Cut reports whether the request is among those that m's OCI asks to be spared.
func (p *Plan) Cut(m *Member, tier loss.Tier, now time.Time) (cut bool) {
	if m.instance.reports.active.Load() || p.router.setReports.used.Load() {
		p.router.withReduction(m, p.ociScope(), now, func(found *reduction) {
			cut = found.percent > 0 && found.account.Cut(found.percent, tier)
		})
	}
	return cut
}

// Overloaded reports whether m has an OCI that covers the request.
func (p *Plan) Overloaded(m *Member, now time.Time) (overloaded bool) {
	p.router.withReduction(m, p.ociScope(), now, func(found *reduction) { overloaded = found.percent > 0 })
	return overloaded
}
