package configs

import (
	"fmt"
	"strings"

	"github.com/sbiproxy/sbiproxy/configs/internal/suggest"
)

// Set is a group of interchangeable NF instances. It serves the APIs of its
// NF type.
type Set struct {
	// ID is the NF set ID, such as set1.smsfset.5gc.mnc001.mcc001.
	ID string `yaml:"id"`
	// NFType is the type of every instance, as in TS 29.510.
	NFType NFType `yaml:"nfType"`
	// Redirects says whether the members' 307 and 308 are followed or relayed.
	Redirects Redirects `yaml:"redirects"`
	// SharedState says that every member can serve every context, so that a
	// request may leave a congested one. A set that is embedded on Redis has it.
	SharedState bool `yaml:"sharedState"`
	// Instances lists the members.
	Instances []Instance `yaml:"instances"`
}

// Redirects is what the proxy does with a 307 or 308.
type Redirects string

// The ways of treating a redirect.
const (
	RedirectsFollow Redirects = "follow"
	RedirectsRelay  Redirects = "relay"
)

// UnmarshalText reads a way, in either case.
func (r *Redirects) UnmarshalText(text []byte) error {
	return oneOf(r, text, RedirectsFollow, RedirectsRelay)
}

func (s *Set) setDefaults() { s.Redirects = RedirectsFollow }

func (s *Set) validate(r report) {
	switch {
	case s.ID == "":
		r.fail("id", "a set needs an ID; add one such as `id: set1.smsfset.5gc.mnc001.mcc001`")
	case !isHostName(s.ID):
		r.fail("id", "%q is not a set ID; use letters, digits, hyphens and dots, as in set1.smsfset.5gc.mnc001.mcc001", s.ID)
	}
	if s.NFType == "" {
		r.fail("nfType", "a set needs an NF type; add one such as `nfType: SMSF`")
	}
	for i, instance := range s.Instances {
		if instance.Embedded && s.NFType != "" && !s.NFType.embeddable() {
			r.fail(fmt.Sprintf("instances[%d].embedded", i), "there is no embedded %s; give the instance an apiRoot, or embed one of %s",
				s.NFType, suggest.List(embeddableNFTypes))
		}
	}
}

// validateSets checks what must be unique among all sets.
func validateSets(r report, sets []Set) {
	setIDs, instanceIDs, embedded := firstUse[string]{}, firstUse[UUID]{}, firstUse[NFType]{}
	for i, set := range sets {
		key := fmt.Sprintf("sets[%d]", i)
		// A set ID is a domain name (TS 23.003 28.12), so its case means nothing.
		if first, again := setIDs.note(strings.ToLower(set.ID), key); again {
			r.fail(key+".id", "%s has this ID too; merge the two sets, or rename one", first)
		}
		for j, instance := range set.Instances {
			key := fmt.Sprintf("%s.instances[%d]", key, j)
			if first, again := instanceIDs.note(instance.ID, key); again {
				r.fail(key+".id", "%s has this ID too; give each instance a UUID of its own", first)
			}
			if !instance.Embedded {
				continue
			}
			if first, again := embedded.note(set.NFType, key); again {
				r.fail(key+".embedded", "%s is the embedded %s already; a process is at most one instance of a type, so give this one an apiRoot", first, set.NFType)
			}
		}
	}
}

// Embedded returns the instance of an NF type that this process is, and its set.
func (c *Config) Embedded(nfType NFType) (Set, Instance, bool) {
	for _, set := range c.Sets {
		for _, instance := range set.Instances {
			if instance.Embedded && set.NFType == nfType {
				return set, instance, true
			}
		}
	}
	return Set{}, Instance{}, false
}
