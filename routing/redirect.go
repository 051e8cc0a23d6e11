package routing

import (
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// redirectKey is the whole URI that a 308 was given for: the instance, the prefix
// of the apiRoot that it was called by, and the resource.
type redirectKey struct {
	from   *Instance
	prefix string
	resource
}

// destination is kept as an address, so that a reload decides anew whether it is trusted.
type destination struct {
	root sbi.APIRoot
	id   sbi.ProducerID
}

// clone returns a copy that does not hold on to the header block of a message.
func (d destination) clone() (destination, bool) {
	root, small := cloneRoot(d.root)
	id := d.id.String() // new text, which the parsed ID shares
	return destination{root, sbi.ParseProducerID(id)}, small && len(id) <= longestKey
}

// longestChain bounds the remembered 308s that one request follows.
const longestChain = 4

// Redirect returns where a 307 or 308 from c's producer leads. origin is that
// of the Location, whose path the caller has found unchanged. It reports false
// where the Location names this node and no embedded NF fits.
func (p *Plan) Redirect(c Choice, resp *sbi.Message, origin sbi.APIRoot) (Choice, bool) {
	origin.Prefix = c.Root.Prefix
	to := destination{origin, sbi.ParseProducerID(resp.Header.Get(sbi.HeaderTargetNFID))}
	next, ok := p.arrive(&c, to, ByRedirect)
	if !ok || resp.Status != http.StatusPermanentRedirect || c.Member == nil {
		return next, ok
	}
	to, short := to.clone()
	if r, small := p.resource().clone(); small && short && next.Member.instance != c.Member.instance {
		key := redirectKey{c.Member.instance, to.root.Prefix, r}
		p.router.redirects.Put(key, to)
		p.router.redirects.Remove(redirectKey{next.Member.instance, to.root.Prefix, r}) // the resource may have moved back
		p.followed = append(p.followed, key)
	}
	return next, true
}

func (p *Plan) arrive(from *Choice, to destination, reason Reason) (Choice, bool) {
	c, ok := p.at(to.root, to.id.Instance, reason)
	c.vouched = from.Member == nil || from.trusted() // with no Member, it was a configured next hop
	if ok && to.id.Instance != "" && c.Member.addressOnly() {
		c.redirectedTo = to.id.String()
	}
	return c, ok
}

// Through returns c as sent through the SCP that an SCP_REDIRECTION names.
func (p *Plan) Through(c Choice, scp sbi.APIRoot) Choice {
	c.Hop = p.table.firstHop(func(h *nextHop) bool { return h.SCP == scp })
	if c.Hop == nil {
		known, _ := p.router.memberAt(p.table, scp, sbi.NFTypeSCP, "")
		c.Hop = newMember(Spec{NFType: sbi.NFTypeSCP, Root: scp, Guarded: known.Guarded}, known.instance)
	}
	return c
}

// remembered follows the 308s that c's producer has given for this resource.
func (p *Plan) remembered(c Choice) Choice {
	if p.router.redirects.Empty() {
		return c
	}
	for c.Member != nil && !c.Member.RelayRedirects && !c.toDefaultSubscription() &&
		(c.Reason != ByArrival || p.affinity != pinned) && len(p.followed) < longestChain {
		key := redirectKey{c.Member.instance, c.Root.Prefix, p.resource()}
		to, ok := p.router.redirects.Get(key)
		if !ok {
			break
		}
		next, ok := p.arrive(&c, to, ByMemory)
		if !ok || next.Member.state() == unreachable || slices.Contains(p.tried, next.Member.instance) || p.headers.Selection.Excludes(next.Member.ID) {
			p.router.redirects.Remove(key)
			break
		}
		c, p.followed = next, append(p.followed, key)
	}
	return c
}

func (p *Plan) forgetRedirects() {
	for _, key := range p.followed {
		p.router.redirects.Remove(key)
	}
	p.followed = nil
}
