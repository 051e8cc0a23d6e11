package nrf

import (
	"crypto/sha256"
	"fmt"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/sbiproxy/sbiproxy/routing"
)

const mostShared = 4096

// sharing keeps one copy of equal profiles and groups. A query that names a
// subscriber has an entry of its own, but nearly always the same answer.
type sharing struct {
	profiles *lru.Cache[[sha256.Size]byte, *profile]
	groups   *lru.Cache[[sha256.Size]byte, *routing.Group]
}

func (s *sharing) start() {
	s.profiles, _ = lru.New[[sha256.Size]byte, *profile](mostShared) // fails only on a size below 1
	s.groups, _ = lru.New[[sha256.Size]byte, *routing.Group](mostShared)
}

// loadLifetime is how long a profile may keep the time at which its load was first seen.
const loadLifetime = time.Minute

func (s *sharing) profile(text []byte, now time.Time) *profile {
	digest := sha256.Sum256(text)
	p, _ := s.profiles.Get(digest)
	if p == nil || now.Sub(p.received) > loadLifetime {
		p = readProfile(text, now)
		s.profiles.Add(digest, p)
	}
	return p
}

func (s *sharing) group(specs []routing.Spec) *routing.Group {
	digest := sha256.Sum256(fmt.Appendf(nil, "%#v", specs))
	g, _ := s.groups.Get(digest)
	if g == nil {
		g = routing.NewGroup(specs)
		s.groups.Add(digest, g)
	}
	return g
}
