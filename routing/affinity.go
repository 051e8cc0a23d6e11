package routing

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// resource names a context by its API and routing key, or any other resource by its path.
type resource struct {
	api *sbi.API
	key string
}

// longestKey bounds what one remembered resource costs.
const longestKey = 256

func (p *Plan) resource() resource {
	if p.route.Key != "" {
		return resource{p.route.API, p.route.Key}
	}
	return resource{nil, p.path}
}

// kept returns a copy that does not hold on to the request's header block.
func (r resource) kept() (resource, bool) {
	return resource{r.api, strings.Clone(r.key)}, len(r.key) <= longestKey
}

// keptRoot is kept for an address that a header has named.
func keptRoot(root sbi.APIRoot) (sbi.APIRoot, bool) {
	if len(root.Prefix) > longestKey {
		return sbi.APIRoot{}, false
	}
	return sbi.APIRoot{Scheme: strings.Clone(root.Scheme), Authority: strings.Clone(root.Authority), Prefix: strings.Clone(root.Prefix)}, true
}

// planOwner makes the instance that is known to hold the context the first choice.
func (p *Plan) planOwner() {
	if p.route.Key == "" || p.route.Op.Effect == sbi.NoContext {
		return
	}
	known, ok := p.router.owners.get(p.resource())
	if !ok {
		return
	}
	owner := p.currentMember(known)
	if owner == nil || !owner.bare() && (!p.open(owner) || p.tier(owner) > 0) {
		return
	}
	p.first, p.tied = choose(owner, ByOwner), p.tied || !owner.SharedState
}

// currentMember finds a remembered member again, since a reload may have removed it.
func (p *Plan) currentMember(known *Member) *Member {
	if known.bare() {
		if known.instance.retired.Load() || p.tied {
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
		p.router.owners.forget(p.resource())
		p.forgetMoves()
	case op == nil:
	case op.Effect == sbi.CreatesContext:
		p.learnCreated(c, resp.Header.Get(sbi.HeaderLocation))
	case p.searched:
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
	if origin, _, err := sbi.SplitURI(location); err == nil && origin != originOf(c.Root) {
		if m := bestMatch(p.table.byOrigin[origin], c.Root.Prefix, p.nfType, ""); m != nil {
			c = choose(m, c.Reason)
		}
	}
	p.learnOwner(created, c)
}

func (p *Plan) learnOwner(r resource, c Choice) {
	owner := c.Member
	if owner.bare() {
		// Only a producer's redirect, never a consumer's header, may bind a context to a stranger.
		root, small := keptRoot(c.Root)
		if c.Reason == ByTarget || c.Hop != nil || !small {
			return
		}
		owner = newMember(Spec{Root: root, Guarded: true}, owner.instance)
	}
	if r, ok := r.kept(); ok {
		p.router.owners.put(r, owner)
	}
}

// Search reports whether resp says that the context is not with c's producer,
// and other members may be asked for it.
func (p *Plan) Search(c Choice, resp *sbi.Message) bool {
	if resp.Status != http.StatusNotFound || !p.needsContext() || c.Member == nil || !lacksContext(resp) {
		return false
	}
	if c.Reason == ByOwner {
		p.router.owners.forget(p.resource())
	}
	p.forgetMoves()
	chosenElsewhere := p.first.Reason == ByTarget || p.first.Reason == ByArrival ||
		p.scope.Level == sbi.BindInstance || p.scope.Level == sbi.BindServiceInstance
	if p.alone || chosenElsewhere || c.Member.SharedState {
		return false
	}
	p.searched = true
	return true
}

func lacksContext(resp *sbi.Message) bool {
	switch sbi.ProblemOf(resp).Cause {
	case sbi.CauseContextNotFound, sbi.CauseRoutingInfoNotFound:
		return true
	}
	return false
}
