package routing

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// criteria is what a request's path and headers say about where it should go.
// They are parsed once, in Router.Plan.
type criteria struct {
	// target is the Target-apiRoot, if its Scheme is set.
	target sbi.APIRoot
	// scope is the Routing-Binding, or the Discovery headers put in its terms.
	scope sbi.Binding
	// bound is set where scope came from a Routing-Binding.
	bound     bool
	selection sbi.SelectionInfo
	nfType    string
	// ownCallback is set on the path of a callback to an embedded NF.
	ownCallback bool
	// callback is set on any notification that is known to be one.
	callback bool
	// delegated is set where the request has any Discovery header.
	delegated bool

	agent, services, plmns, dnn, supi, fqdn string
}

func badHeader(name string, err error) *sbi.Problem {
	return sbi.Problemf(http.StatusBadRequest, sbi.CauseOptionalIEIncorrect, "the %s header is malformed: %v", name, err).
		WithParam("header: "+name, err.Error())
}

func (c *criteria) read(header sbi.Header, route sbi.Route) *sbi.Problem {
	var asked sbi.ProducerID
	var seen uint32
	discoveryHeaders := 0
	for i := range header {
		f := &header[i]
		bit := singleValued(f.Name)
		if seen&bit != 0 {
			return badHeader(f.Name, errRepeated)
		}
		if seen |= bit; bit == 0 && !strings.HasPrefix(f.Name, "3") { // the others that count begin with "3gpp-sbi-"
			continue
		}
		var err error
		switch f.Name {
		case sbi.HeaderTargetAPIRoot:
			c.target, err = sbi.ParseAPIRoot(f.Value)
		case sbi.HeaderRoutingBinding:
			c.scope, err = sbi.ParseBinding(f.Value)
			c.bound = true
		case sbi.HeaderSelectionInfo:
			c.selection.Add(f.Value)
		case sbi.HeaderCallback:
			c.callback = true
		case sbi.HeaderUserAgent:
			c.agent = f.Value
		default:
			if !strings.HasPrefix(f.Name, sbi.HeaderDiscoveryPrefix) {
				continue
			}
			if discoveryHeaders++; discoveryHeaders > mostDiscoveryHeaders {
				err = errTooMany
			} else if discoveryHeaders > 1 && repeatsDiscovery(header, i) {
				err = errRepeated
			}
			c.readDiscovery(f, &asked)
		}
		if err != nil {
			return badHeader(f.Name, err)
		}
	}
	if c.delegated && !c.bound {
		c.scope = scopeOf(asked)
	}
	c.readPath(route)
	return nil
}

func (c *criteria) readDiscovery(f *sbi.Field, asked *sbi.ProducerID) {
	c.delegated = true
	switch f.Name {
	case sbi.HeaderDiscoveryNFType:
		c.nfType = strings.ToUpper(f.Value)
	case sbi.HeaderDiscoveryServiceNames:
		c.services = cmp.Or(c.services, f.Value) // the first is the request's (TS 29.500 6.10.5.1)
	case sbi.HeaderDiscoveryInstanceID:
		id := sbi.ParseProducerID(f.Value)
		asked.Instance, asked.Set = id.Instance, cmp.Or(asked.Set, id.Set)
	case sbi.HeaderDiscoverySetID:
		asked.Set = strings.ToLower(f.Value)
	case sbi.HeaderDiscoveryServiceSetID:
		asked.ServiceSet = strings.ToLower(f.Value)
	case sbi.HeaderDiscoveryPrefix + "target-plmn-list":
		c.plmns = f.Value
	case sbi.HeaderDiscoveryPrefix + "dnn":
		c.dnn = strings.ToLower(f.Value)
	case sbi.HeaderDiscoveryPrefix + "target-nf-fqdn":
		c.fqdn = strings.TrimSuffix(f.Value, ".")
	case sbi.HeaderDiscoveryPrefix + "supi":
		c.supi = f.Value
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
	served := sbi.NFTypeOf(route.Service)
	if owner, ok := strings.CutSuffix(route.Service, "-callback"); ok {
		c.callback = true
		// Open5GS calls its callbacks "namf-callback" and the like.
		if c.ownCallback = served == ""; c.ownCallback {
			served = strings.ToUpper(owner)
		}
	} else if c.callback {
		served = "" // a consumer may put any API's name in its callback path
	}
	if c.nfType = cmp.Or(c.nfType, served); c.nfType == "" {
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
