package smsrouter

import (
	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// maxSilences is how many attempts in a row may end with no report before the next
	// starts with the other domain. Else a phone that one domain has lost would never be reached.
	maxSilences     = 2
	maxSilentPhones = 10_000
)

// domainSelection gives the order in which the domains are tried.
type domainSelection struct {
	preferred []domain
	// silences counts by GPSI, on this node. It is nil where there is one domain.
	silences *lru.Cache[string, int]
}

func selectAmong(first, second domain) domainSelection {
	silences, _ := lru.New[string, int](maxSilentPhones) // the size is positive
	return domainSelection{[]domain{first, second}, silences}
}

func (s *domainSelection) order(gpsi string) []domain {
	if s.silences != nil {
		if n, _ := s.silences.Peek(gpsi); n >= maxSilences {
			return []domain{s.preferred[1], s.preferred[0]}
		}
	}
	return s.preferred
}

// record takes the outcome of an attempt. After one in the other order, the count starts again.
func (s *domainSelection) record(gpsi, outcome string) {
	if s.silences == nil {
		return
	}
	switch n, known := s.silences.Peek(gpsi); {
	case outcome == outcomeUnknown && n < maxSilences:
		s.silences.Add(gpsi, n+1)
	case known:
		s.silences.Remove(gpsi)
	}
}
