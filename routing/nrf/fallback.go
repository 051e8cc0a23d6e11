package nrf

import (
	"slices"
	"strings"

	lru "github.com/hashicorp/golang-lru/v2"
)

const mostFallbacks = 4096

// subscriberParams name whom a request is about.
var subscriberParams = []string{"supi", "gpsi", "imsi", "msisdn", "routing-indicator", "home-pub-key-id", "external-group-identity"}

// fallbackIndex remembers which profiles the NRF gave to whom, so that a query
// that is new while the NRF is down can be answered: one for another
// subscriber, or for an instance that a consumer has learned from Producer-Id.
type fallbackIndex struct {
	latest *lru.Cache[fallbackKey, *profile]
}

type fallbackKey struct {
	instance, nfType, requester, service string
	// factors is the rest of the query, without the subscriber and the scope.
	factors string
}

func (s *fallbackIndex) start() {
	s.latest, _ = lru.New[fallbackKey, *profile](mostFallbacks) // fails only on a size below 1
}

func fallbackKeyOf(q *search) fallbackKey {
	return fallbackKey{
		nfType: q.nfType(), requester: q.params.Get(paramRequesterType), service: q.service,
		factors: encode(q.params, func(name string) bool {
			return slices.Contains(subscriberParams, name) || name == paramServices || name == paramInstance || name == paramSet || name == paramServiceSet
		}),
	}
}

func (s *fallbackIndex) add(q *search, profiles []*profile) {
	key := fallbackKeyOf(q)
	for _, p := range profiles {
		key.instance = p.ID
		s.latest.Add(key, p)
	}
}

// match returns the profiles that the NRF would most likely give. One that
// serves only some subscribers is never guessed at. Routing applies the scope.
func (s *fallbackIndex) match(q *search) []*profile {
	if q.nrf != "" {
		return nil
	}
	want := fallbackKeyOf(q)
	named := strings.ToLower(q.params.Get(paramInstance))
	bySubscriber := slices.ContainsFunc(subscriberParams, q.params.Has)
	var profiles []*profile
	for _, key := range slices.Backward(s.latest.Keys()) {
		if key.nfType != want.nfType || key.requester != want.requester || slices.ContainsFunc(profiles, hasID(key.instance)) {
			continue
		}
		p, known := s.latest.Peek(key)
		if known && (key.service == want.service || q.service == "" || p.hasService(q.service)) &&
			(key.instance == named || named == "" && key.factors == want.factors && (!bySubscriber || !p.partitioned)) {
			profiles = append(profiles, p)
		}
	}
	return profiles
}

// replace gives an instance's entries its new profile, or with nil forgets them.
func (s *fallbackIndex) replace(id string, with *profile) {
	for _, key := range s.latest.Keys() {
		switch {
		case key.instance != id:
		case with == nil:
			s.latest.Remove(key)
		default:
			s.latest.Add(key, with)
		}
	}
}

func hasID(id string) func(*profile) bool { return func(p *profile) bool { return p.ID == id } }
