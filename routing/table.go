package routing

import (
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Config is what a reload replaces.
type Config struct {
	// Self lists the apiRoots that name this node. The first is the one it gives out.
	Self []sbi.APIRoot
	// Instances are the members of the configured sets, and the NRF.
	Instances []Spec
	NextHops  []NextHop
}

// table is a Config made ready for look-ups. It does not change.
type table struct {
	Config
	all      *pool
	byType   map[string]*pool
	bySet    map[string]*pool
	byOrigin map[sbi.APIRoot][]*Member
	embedded map[string]*Member
	hops     []nextHop
}

func newTable(config Config, join func(Spec) *Member) *table {
	t := &table{Config: config, byOrigin: map[sbi.APIRoot][]*Member{}, embedded: map[string]*Member{}}
	for _, rule := range config.NextHops {
		t.hops = append(t.hops, nextHop{rule, join(Spec{NFType: sbi.NFTypeSCP, Root: rule.SCP})})
	}
	var all []*Member
	for _, spec := range config.Instances {
		m := join(spec)
		all = append(all, m)
		if m.Embedded {
			t.embedded[m.NFType] = m
			continue
		}
		m.hop = t.hopForHost(m.Root)
		t.byOrigin[originOf(m.Root)] = append(t.byOrigin[originOf(m.Root)], m)
	}
	t.all = newPool(all)
	t.byType = poolsBy(all, func(m *Member) string { return m.NFType })
	t.bySet = poolsBy(all, func(m *Member) string { return m.ID.Set })
	return t
}

func poolsBy(members []*Member, key func(*Member) string) map[string]*pool {
	groups := map[string][]*Member{}
	for _, m := range members {
		groups[key(m)] = append(groups[key(m)], m)
	}
	pools := make(map[string]*pool, len(groups))
	for name, group := range groups {
		pools[name] = newPool(group)
	}
	return pools
}

func (t *table) isSelf(root sbi.APIRoot) bool {
	return slices.ContainsFunc(t.Self, func(self sbi.APIRoot) bool {
		return self.Authority == root.Authority && self.Scheme == root.Scheme
	})
}

// bestMatch picks, among the members at one origin, the one that a request is for.
func bestMatch(members []*Member, prefix, nfType, instanceID string) *Member {
	var best *Member
	bestScore := -1
	for _, m := range members {
		score := 0
		if instanceID != "" && m.ID.Instance == instanceID {
			score += 4
		}
		if m.Root.Prefix == prefix {
			score += 2
		}
		if m.NFType == nfType {
			score++
		}
		if score > bestScore {
			best, bestScore = m, score
		}
	}
	return best
}
