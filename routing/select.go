package routing

import (
	"cmp"
	"math/rand/v2"
)

// best ranks the eligible candidates by health, binding tier, priority and then
// the weighted draw. A nil accept takes any.
func (p *Plan) best(accept func(*Member) bool) *Member {
	if p.candidates == nil {
		if p.candidates = p.configuredCandidates(); p.candidates == nil {
			return nil
		}
	}
	switch key := cmp.Or(p.route.Key, p.supi); {
	case p.hash != 0:
	case key != "":
		p.hash = hashKey(key)
	default:
		p.hash = rand.Uint64()
	}
	// Load steers only requests that no existing context depends on.
	byLoad := p.router.anyLoad.Load() && !p.needsContext()
	if !byLoad && accept == nil {
		if m := p.candidates.pick(p.hash); m != nil && m.state() == healthy && p.serves(m) && p.tier(m) == 0 && !p.excludes(m) {
			return m
		}
	}
	var winner *Member
	var best rank
	for _, m := range p.candidates.members {
		if !p.eligible(m) {
			continue
		}
		r := rank{!p.staysWith(m), m.state(), p.tier(m), m.Priority, draw{mix(p.hash ^ m.seed), float64(m.Capacity)}}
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
	// avoided is set where the member's state is a reason for this request to go elsewhere.
	avoided  bool
	state    state
	tier     int
	priority int
	draw
}

func (r rank) above(other rank) bool {
	if r.avoided != other.avoided {
		return other.avoided
	}
	byState, byTier := cmp.Compare(r.state, other.state), cmp.Compare(r.tier, other.tier)
	order := cmp.Or(byTier, byState)
	if r.avoided {
		order = cmp.Or(byState, byTier)
	}
	order = cmp.Or(order, cmp.Compare(r.priority, other.priority))
	return order < 0 || order == 0 && r.beats(other.draw)
}
