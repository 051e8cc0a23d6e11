package routing

import (
	"cmp"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing/internal/headers"
)

// criteria is what a request's path and headers say about where it should go.
// They are parsed once, in Router.Plan.
type criteria struct {
	// target is the Target-apiRoot, if its Scheme is set.
	target sbi.APIRoot
	// scope is the Routing-Binding, or the Discovery headers put in its terms.
	scope sbi.Binding
	// bound is set where scope came from a Routing-Binding.
	bound  bool
	nfType string
	// ownCallback is set on the path of a callback to an embedded NF.
	ownCallback bool
	// callback is set on any notification that is known to be one.
	callback bool

	services, plmns, dnn, supi, fqdn string

	headers headers.Parsed
}

func (c *criteria) read(header sbi.Header, route sbi.Route) *sbi.Problem {
	h := &c.headers
	if problem := h.Read(header); problem != nil {
		return problem
	}
	var err error
	if h.Has(sbi.HeaderTargetAPIRoot) {
		if c.target, err = sbi.ParseAPIRoot(h.Target); err != nil {
			return headers.Malformed(sbi.HeaderTargetAPIRoot, err)
		}
	}
	if h.HasDiscovery() {
		var asked sbi.ProducerID
		for name, value := range h.Discovery() {
			c.readDiscovery(name, value, &asked)
		}
		c.scope = scopeOf(asked)
	}
	if c.bound = h.Has(sbi.HeaderRoutingBinding); c.bound {
		if c.scope, err = sbi.ParseBinding(h.Binding); err != nil {
			return headers.Malformed(sbi.HeaderRoutingBinding, err)
		}
	}
	c.callback = h.Has(sbi.HeaderCallback)
	c.readPath(route)
	return nil
}

func (c *criteria) readDiscovery(name, value string, asked *sbi.ProducerID) {
	switch name {
	case sbi.HeaderDiscoveryNFType:
		c.nfType = strings.ToUpper(value)
	case sbi.HeaderDiscoveryServiceNames:
		c.services = cmp.Or(c.services, value) // the first is the request's (TS 29.500 6.10.5.1)
	case sbi.HeaderDiscoveryInstanceID:
		id := sbi.ParseProducerID(value)
		asked.Instance, asked.Set = id.Instance, cmp.Or(asked.Set, id.Set)
	case sbi.HeaderDiscoverySetID:
		asked.Set = strings.ToLower(value)
	case sbi.HeaderDiscoveryServiceSetID:
		asked.ServiceSet = strings.ToLower(value)
	case sbi.HeaderDiscoveryPrefix + "target-plmn-list":
		c.plmns = value
	case sbi.HeaderDiscoveryPrefix + "dnn":
		c.dnn = strings.ToLower(value)
	case sbi.HeaderDiscoveryPrefix + "target-nf-fqdn":
		c.fqdn = strings.TrimSuffix(value, ".")
	case sbi.HeaderDiscoveryPrefix + "supi":
		c.supi = value
	}
}

func scopeOf(asked sbi.ProducerID) sbi.Binding {
	scope := sbi.Binding{ProducerID: asked}
	switch {
	case asked.Instance != "":
		scope.Level = sbi.BindInstance
	case asked.ServiceSet != "":
		scope.Level = sbi.BindServiceSet
	case asked.Set != "":
		scope.Level = sbi.BindSet
	}
	return scope
}

func (c *criteria) readPath(route sbi.Route) {
	if route.API != nil {
		c.nfType = cmp.Or(c.nfType, route.API.NFType)
		return
	}
	owner, named := strings.CutSuffix(route.Service, "-callback")
	// Open5GS calls its callbacks "namf-callback" and the like.
	c.ownCallback = named && sbi.NFTypeOf(route.Service) == ""
	c.callback = c.callback || named
	switch {
	case c.nfType != "":
	case c.ownCallback:
		c.nfType = strings.ToUpper(owner)
	case named || !c.callback: // a consumer may put any API's name in its callback path
		c.nfType = sbi.NFTypeOf(route.Service)
	}
	if c.nfType == "" {
		c.nfType = sbi.NFTypeOf(c.services)
	}
}

// outOfScope is the tier of a member that the request may not go to.
const outOfScope = 8

// tier ranks a member by the order of reselection in TS 29.500 6.12.1.
func (c *criteria) tier(m *Member) int {
	b, id := &c.scope, &m.ID
	if b.Level == "" {
		// A member that is known by address may have that name too, so it is not ruled out.
		if c.fqdn != "" && !strings.EqualFold(m.Root.Host(), c.fqdn) {
			return 1
		}
		return 0
	}
	sameInstance := b.Instance != "" && id.Instance == b.Instance
	sameServiceSet := b.ServiceSet != "" && id.ServiceSet == b.ServiceSet
	sameSet := b.Set != "" && id.Set == b.Set
	backupAMF := b.BackupAMF != "" && id.Instance == b.BackupAMF
	switch {
	case b.Level == sbi.BindSet && sameSet,
		b.Level == sbi.BindInstance && sameInstance,
		b.Level == sbi.BindServiceSet && sameServiceSet,
		b.Level == sbi.BindServiceInstance && id.ServiceInstance == b.ServiceInstance && (sameInstance || sameServiceSet):
		return 0
	case b.BackupNF != "" && id.Instance == b.BackupNF:
		return 1
	case sameServiceSet:
		return 2
	case sameInstance, id.ServiceSet == "" && id.Instance != "" && id.Instance == instanceOfServiceSet(b.ServiceSet):
		return 3
	case backupAMF && equivalent(b.ServiceSet, id.ServiceSet):
		return 4
	case backupAMF:
		return 5
	case sameSet && equivalent(b.ServiceSet, id.ServiceSet):
		return 6
	case sameSet:
		return 7
	}
	return outOfScope
}

// equivalent reports whether two service sets differ in their NF instance alone (TS 23.003 28.13).
func equivalent(a, b string) bool {
	a, _, _ = strings.Cut(a, ".nfi")
	b, _, _ = strings.Cut(b, ".nfi")
	return a != "" && a == b
}

// instanceOfServiceSet lets a configured instance, which lists no service sets, be found by one.
func instanceOfServiceSet(serviceSet string) string {
	_, rest, _ := strings.Cut(serviceSet, ".nfi")
	id, _, _ := strings.Cut(rest, ".")
	return id
}
