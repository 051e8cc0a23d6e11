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
	// load is the percentage plus one, or 0 where none is known.
	load       atomic.Int32
	reductions snapshot[reduction]
	holds      snapshot[hold]

	// mu is for writers alone.
	mu     sync.Mutex
	loadAt time.Time
}

// snapshot is a list that is replaced and never edited, so that reading it takes no lock.
type snapshot[T any] struct{ atomic.Pointer[[]T] }

func (s *snapshot[T]) list() []T {
	if list := s.Load(); list != nil {
		return *list
	}
	return nil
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
	// account passes from one OCI to the next of its scope.
	account *account
}

// account is locked for each request that a reduction above 0% covers.
type account struct {
	sync.Mutex
	loss.Account
}

const mostReductions = 32

func (r *Router) setLoad(into *reports, percent int, at time.Time) {
	if !r.anyLoad.Load() {
		r.anyLoad.Store(true)
	}
	into.mu.Lock()
	defer into.mu.Unlock()
	if at.After(into.loadAt) {
		into.loadAt = at
		into.load.Store(int32(percent) + 1)
	}
}

func (r *reports) setReduction(s ociScope, oci *sbi.Report, now time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	list := r.reductions.list()
	i := slices.IndexFunc(list, func(old reduction) bool { return old.ociScope == s })
	switch {
	case i < 0:
		s.service, s.dnn, s.pathPrefix = strings.Clone(s.service), strings.Clone(s.dnn), strings.Clone(s.pathPrefix)
		list = slices.Concat(list[max(len(list)+1-mostReductions, 0):], []reduction{{ociScope: s, account: new(account)}})
		i = len(list) - 1
	case oci.Timestamp.After(list[i].stamp):
		list = slices.Clone(list)
	default:
		return
	}
	list[i].stamp, list[i].until, list[i].percent = oci.Timestamp, now.Add(oci.Validity), oci.Percent
	r.reductions.Store(&list)
}

// narrowest returns the valid reduction of narrowest scope that covers a request.
func (r *reports) narrowest(request ociScope, now time.Time) (narrowest *reduction) {
	list := r.reductions.list()
	for i := range list {
		if c := &list[i]; now.Before(c.until) && c.covers(request) && (narrowest == nil || c.specificity() > narrowest.specificity()) {
			narrowest = c
		}
	}
	return narrowest
}

func (s ociScope) covers(request ociScope) bool {
	return (!s.callbacks || request.callbacks) && (s.service == "" || s.service == request.service) &&
		(s.dnn == "" || s.dnn == request.dnn) && strings.HasPrefix(request.pathPrefix, s.pathPrefix)
}

func (s ociScope) specificity() int { return len(s.service) + len(s.dnn) + len(s.pathPrefix) }

// reductionFor returns the reduction that applies to a request to m, or nil. That of
// the instance goes before that of its set.
func (r *Router) reductionFor(m *Member, request ociScope, now time.Time) *reduction {
	if found := m.instance.reports.narrowest(request, now); found != nil {
		return found
	}
	if set, ok := r.setReports.Get(m.ID.Set); ok {
		return set.narrowest(request, now)
	}
	return nil
}

func (r *Router) loadOf(m *Member) int {
	load := m.instance.reports.load.Load()
	if load == 0 {
		if set, ok := r.setReports.Get(m.ID.Set); ok {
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
	if set, ok := p.router.setReports.Get(m.ID.Set); ok {
		return set
	}
	return p.router.setReports.PutIfAbsent(m.ID.Set, &reports{})
}

// NoteLoad records an LCI from c's answer.
func (p *Plan) NoteLoad(c Choice, lci *sbi.Report) {
	// The load of one slice and DNN says nothing about the instance's other work.
	if into := p.reportsFor(c, lci); into != nil && len(lci.Scope.DNNs) == 0 {
		p.router.setLoad(into, lci.Percent, lci.Timestamp)
	}
}

// NoteOverload records an OCI from c's answer.
func (p *Plan) NoteOverload(c Choice, oci *sbi.Report, now time.Time) {
	into, scope := p.reportsFor(c, oci), &oci.Scope
	if into == nil {
		return
	}
	s := ociScope{callbacks: scope.Consumer}
	if scope.ServiceInstance != "" || scope.ServiceSet != "" || scope.ServiceName != "" {
		s.service = p.route.Service
	}
	for _, s.dnn = range scope.DNNs {
		into.setReduction(s, oci, now)
	}
	for _, uri := range scope.CallbackURIs {
		if origin, path, err := sbi.SplitURI(uri); err == nil && origin == originOf(c.Root) && len(path) <= longestKey {
			into.setReduction(ociScope{pathPrefix: strings.TrimPrefix(path, c.Root.Prefix)}, oci, now)
		}
	}
	if len(scope.DNNs)+len(scope.CallbackURIs) == 0 {
		into.setReduction(s, oci, now)
	}
}

// Cut reports whether the request is among those that m's OCI asks to be spared.
func (p *Plan) Cut(m *Member, tier loss.Tier, now time.Time) bool {
	if m.instance.reports.reductions.Load() == nil && p.router.setReports.Empty() {
		return false
	}
	found := p.router.reductionFor(m, p.ociScope(), now)
	if found == nil || found.percent <= 0 {
		return false
	}
	found.account.Lock()
	defer found.account.Unlock()
	return found.account.Cut(found.percent, tier)
}

// Overloaded reports whether m has an OCI that covers the request.
func (p *Plan) Overloaded(m *Member, now time.Time) bool {
	found := p.router.reductionFor(m, p.ociScope(), now)
	return found != nil && found.percent > 0
}
