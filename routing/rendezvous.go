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
	// members are in order of priority, and then of capacity.
	members []*Member
	// classes divide the members of the best priority by capacity. Within one the
	// highest draw wins, so only the winners need a logarithm.
	classes []class
}

var noMembers = &pool{}

type class struct {
	members []*Member
	seeds   []uint64
}

func newPool(members []*Member) *pool {
	p := &pool{members: slices.Clone(members)}
	slices.SortStableFunc(p.members, func(a, b *Member) int {
		return cmp.Or(cmp.Compare(a.Priority, b.Priority), cmp.Compare(b.Capacity, a.Capacity))
	})
	for i, m := range p.members {
		if m.Priority != p.members[0].Priority {
			break
		}
		if i == 0 || m.Capacity != p.members[i-1].Capacity {
			p.classes = append(p.classes, class{members: p.members[i:]})
		}
		last := &p.classes[len(p.classes)-1]
		last.seeds = append(last.seeds, m.seed)
	}
	return p
}

// pick returns the member that wins if all are healthy and none is excluded.
func (p *pool) pick(key uint64) *Member {
	var winner *Member
	var best draw
	for i := range p.classes {
		if m, b := p.classes[i].pick(key); winner == nil || b.beats(best) {
			winner, best = m, b
		}
	}
	return winner
}

func (c *class) pick(key uint64) (*Member, draw) {
	winner, best := 0, uint64(0)
	for i, seed := range c.seeds {
		if value := mix(key ^ seed); value > best {
			winner, best = i, value
		}
	}
	return c.members[winner], draw{best, float64(c.members[0].Capacity)}
}

// draw is a member's number for one key, with the member's weight.
type draw struct {
	value  uint64
	weight float64
}

func (d draw) beats(other draw) bool {
	switch {
	case d.weight <= other.weight && d.value <= other.value:
		return false
	case d.weight >= other.weight && d.value > other.value:
		return true
	}
	return d.score() > other.score()
}

// score makes each member win in proportion to its weight.
func (d draw) score() float64 {
	uniform := (float64(d.value>>12) + 0.5) / (1 << 52)
	return d.weight / -math.Log(uniform)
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
