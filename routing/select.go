package routing

import "cmp"

// best ranks the open candidates by health, binding tier, priority and then
// the weighted draw. A nil accept takes any.
func (p *Plan) best(accept func(*Member) bool) *Member {
	if p.candidates == nil {
		if p.candidates = p.configuredCandidates(); p.candidates == nil {
			return nil
		}
	}
	// Load steers only requests that no existing context depends on.
	byLoad := p.router.anyLoad.Load() && !p.needsContext()
	if !byLoad && accept == nil {
		if m := p.candidates.favourite(p.hash); m != nil && m.standing() == well && p.open(m) && p.tier(m) == 0 {
			return m
		}
	}
	var winner *Member
	var best rank
	for _, m := range p.candidates.members {
		if !p.open(m) {
			continue
		}
		r := rank{m.standing(), p.tier(m), m.Priority, bid{mix(p.hash ^ m.seed), float64(m.Capacity)}}
		if byLoad {
			r.weight *= float64(max(100-p.router.loadOf(m), 1)) / 100
		}
		if (winner == nil || r.above(best)) && (accept == nil || accept(m)) {
			winner, best = m, r
		}
	}
	return winner
}

type rank struct {
	standing standing
	tier     int
	priority int
	bid
}

func (r rank) above(other rank) bool {
	order := cmp.Or(cmp.Compare(r.standing, other.standing), cmp.Compare(r.tier, other.tier), cmp.Compare(r.priority, other.priority))
	return order < 0 || order == 0 && r.beats(other.bid)
}
