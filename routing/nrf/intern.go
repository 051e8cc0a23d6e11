package nrf

import (
	"crypto/sha256"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/sbiproxy/sbiproxy/routing"
)

const mostShared = 4096

// interner keeps one copy of equal profiles and groups. A query that names a
// subscriber has an entry of its own, but nearly always the same answer.
type interner struct {
	profiles *lru.Cache[digest, *profile]
	groups   *lru.Cache[digest, *routing.Group]
}

func (s *interner) start() {
	s.profiles, _ = lru.New[digest, *profile](mostShared) // fails only on a size below 1
	s.groups, _ = lru.New[digest, *routing.Group](mostShared)
}

// loadLifetime is how long a profile may keep the time at which its load was first seen.
const loadLifetime = time.Minute

func (s *interner) profile(text []byte, now time.Time) *profile {
	sum := sha256.Sum256(text)
	p, _ := s.profiles.Get(sum)
	if p == nil || now.Sub(p.received) > loadLifetime {
		if p = readProfile(text, now); p != nil {
			p.digest = digestOf(text)
		}
		s.profiles.Add(sum, p)
	}
	return p
}

func (s *interner) group(specs []routing.Spec) *routing.Group {
	sum := sha256.Sum256(fmt.Appendf(nil, "%#v", specs))
	g, _ := s.groups.Get(sum)
	if g == nil {
		g = routing.NewGroup(specs)
		s.groups.Add(sum, g)
	}
	return g
}
