package routing

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// resource names a context by its API and routing key, or any other resource by
// its path and query.
type resource struct {
	api *sbi.API
	key string
}

// ownerKey keeps apart what the producers of a consumer's own NRF say, so that
// they cannot take a context from its owner.
type ownerKey struct {
	resource
	foreign bool
}

// ownerKeyAt reports false where c's answer says nothing about who owns r.
func ownerKeyAt(r resource, c *Choice) (ownerKey, bool) {
	if c.Member.addressOnly() {
		return ownerKey{r, false}, c.trusted()
	}
	// Under another prefix the same key is another resource.
	return ownerKey{r, !c.trusted()}, c.Root.Prefix == c.Member.Root.Prefix
}

func (p *Plan) forgetOwner(c *Choice) {
	if key, ok := ownerKeyAt(p.resource(), c); ok {
		p.router.owners.Remove(key)
	}
}

// longestKey bounds what one remembered resource costs.
const longestKey = 256

func (p *Plan) resource() resource {
	if p.route.Key != "" {
		return resource{p.route.API, p.route.Key}
	}
	return resource{nil, p.uri}
}

// clone returns a copy that does not hold on to the request's header block, and
// whether it is small enough to remember.
func (r resource) clone() (resource, bool) {
	return resource{r.api, strings.Clone(r.key)}, len(r.key) <= longestKey
}

// cloneRoot is clone for an address that a header has named.
func cloneRoot(root sbi.APIRoot) (sbi.APIRoot, bool) {
	if len(root.Prefix) > longestKey {
		return sbi.APIRoot{}, false
	}
	return sbi.APIRoot{Scheme: strings.Clone(root.Scheme), Authority: strings.Clone(root.Authority), Prefix: strings.Clone(root.Prefix)}, true
}

// planOwner makes the instance that is known to hold the context the first choice.
func (p *Plan) planOwner() {
	if p.router.owners.Empty() || p.route.Key == "" || p.route.Op.Effect == sbi.NoContext {
		return
	}
	owner := p.owner(false)
	if owner == nil && p.headers.NRFURI != "" {
		owner = p.owner(true)
	}
	if owner == nil || !owner.addressOnly() && (!p.eligible(owner) || p.tier(owner) > 0) {
		return
	}
	p.first = choose(owner, ByOwner)
	p.first.vouched = owner.addressOnly()
	if p.affinity == selected && !owner.SharedState {
		p.affinity = owned
	}
}

// owner finds the remembered owner among the candidates, since a reload may have removed it.
func (p *Plan) owner(foreign bool) *Member {
	known, ok := p.router.owners.Get(ownerKey{p.resource(), foreign})
	if !ok {
		return nil
	}
	if known.addressOnly() {
		if known.instance.retired.Load() || p.affinity != selected {
			return nil
		}
		return known
	}
	if p.candidates != nil {
		for _, m := range p.candidates.members {
			if m.instance == known.instance {
				return m
			}
		}
	}
	return nil
}

// Succeeded learns from a 2xx answer who owns which context.
func (p *Plan) Succeeded(c Choice, method string, resp *sbi.Message) {
	op := p.route.Op
	switch {
	case c.Member == nil:
	case op == nil && method == http.MethodDelete, op != nil && op.Effect == sbi.DeletesContext:
		p.forgetOwner(&c)
		p.forgetRedirects()
	case op == nil:
	case op.Effect == sbi.CreatesContext:
		p.learnCreated(c, resp.Header.Get(sbi.HeaderLocation))
	case p.searching:
		p.learnOwner(p.resource(), c)
	}
}

func (p *Plan) learnCreated(c Choice, location string) {
	created := p.resource()
	if p.route.Key == "" {
		// The producer assigned the ID, and only Location tells it.
		path, _ := sbi.SplitPath(location)
		id, err := url.PathUnescape(path[strings.LastIndexByte(path, '/')+1:])
		if err != nil || id == "" {
			return
		}
		created = resource{p.route.API, id}
	}
	// Location may say that the context was created on another member.
	if origin, _, err := sbi.SplitURI(location); err == nil && origin != originOf(c.Root) && c.trusted() {
		if m := bestMatch(p.table.byOrigin[origin], c.Root.Prefix, p.nfType, ""); m != nil {
			c = choose(m, c.Reason)
		}
	}
	p.learnOwner(created, c)
}

func (p *Plan) learnOwner(r resource, c Choice) {
	owner := c.Member
	key, ok := ownerKeyAt(r, &c)
	if !ok || owner.addressOnly() && c.Hop != nil {
		return
	}
	if known, ok := p.router.owners.Get(key); ok && known.instance == owner.instance && known.Root == c.Root {
		return
	}
	if owner.addressOnly() {
		root, small := cloneRoot(c.Root)
		if !small {
			return
		}
		owner = newMember(Spec{Root: root, Guarded: true}, owner.instance)
	}
	if key.resource, ok = r.clone(); ok {
		p.router.owners.Put(key, owner)
	}
}

// Search reports whether resp says that the context is not with c's producer,
// and other members may be asked for it.
func (p *Plan) Search(c Choice, resp *sbi.Message) bool {
	if resp.Status != http.StatusNotFound || !p.needsContext() || c.Member == nil || !lacksContext(resp) {
		return false
	}
	if c.Reason == ByOwner && !p.localTo(c.Member) {
		p.forgetOwner(&c)
	}
	p.forgetRedirects()
	if !p.mayMove(&c, onNotFound) {
		return false
	}
	p.searching = true
	return true
}

func lacksContext(resp *sbi.Message) bool {
	switch sbi.ProblemOf(resp).Cause {
	case sbi.CauseContextNotFound, sbi.CauseRoutingInfoNotFound:
		return true
	}
	return false
}
