package routing

import (
	"cmp"
	"math"
	"slices"
)

// pool is a list of candidates, prepared for weighted rendezvous hashing: each
// member draws a number from its ID and the key, and the best draw wins. So
// separate proxies agree, and a change of members moves only their share.
type pool struct {
	// members are in order of priority, and the first len(seeds) share the best.
	members []*Member
	seeds   []uint64
	// even is set where those have one capacity, so that the highest draw wins.
	even bool
}

func newPool(members []*Member) *pool {
	p := &pool{members: slices.Clone(members), even: true}
	slices.SortStableFunc(p.members, func(a, b *Member) int { return cmp.Compare(a.Priority, b.Priority) })
	for _, m := range p.members {
		if m.Priority == p.members[0].Priority {
			p.seeds = append(p.seeds, m.seed)
			p.even = p.even && m.Capacity == p.members[0].Capacity
		}
	}
	return p
}

// favourite returns the member that wins if all are well and none is excluded.
func (p *pool) favourite(key uint64) *Member {
	if len(p.seeds) == 0 {
		return nil
	}
	winner := 0
	best := bid{mix(key ^ p.seeds[0]), float64(p.members[0].Capacity)}
	for i := 1; i < len(p.seeds); i++ {
		draw := mix(key ^ p.seeds[i])
		if p.even {
			if draw > best.draw {
				winner, best.draw = i, draw
			}
		} else if b := (bid{draw, float64(p.members[i].Capacity)}); b.beats(best) {
			winner, best = i, b
		}
	}
	return p.members[winner]
}

type bid struct {
	draw   uint64
	weight float64
}

func (b bid) beats(other bid) bool {
	switch {
	case b.weight <= other.weight && b.draw <= other.draw:
		return false
	case b.weight >= other.weight && b.draw > other.draw:
		return true
	}
	return b.score() > other.score()
}

// score makes each member win in proportion to its weight.
func (b bid) score() float64 {
	uniform := (float64(b.draw>>12) + 0.5) / (1 << 52)
	return b.weight / -math.Log(uniform)
}

// hashKey is FNV-1a. It and mix must never change, or proxies of different
// releases would send one subscriber to different instances.
func hashKey(key string) uint64 {
	h := uint64(14695981039346656037)
	for i := range len(key) {
		h = (h ^ uint64(key[i])) * 1099511628211
	}
	return mix(h)
}

// mix is the finaliser of SplitMix64.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
