package configs

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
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
		r.Fail("id", "a set needs an ID; add one such as `id: set1.smsfset.5gc.mnc001.mcc001`")
	case !isHostName(s.ID):
		r.Fail("id", "%q is not a set ID; use letters, digits, hyphens and dots, as in set1.smsfset.5gc.mnc001.mcc001", s.ID)
	}
	if s.NFType == "" {
		r.Fail("nfType", "a set needs an NF type; add one such as `nfType: SMSF`")
	}
	for i, instance := range s.Instances {
		if instance.Embedded && s.NFType != "" && !s.NFType.embeddable() {
			r.Fail(fmt.Sprintf("instances[%d].embedded", i), "there is no embedded %s; give the instance an apiRoot, or embed one of %s",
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
			r.Fail(key+".id", "%s has this ID too; merge the two sets, or rename one", first)
		}
		for j, instance := range set.Instances {
			key := fmt.Sprintf("%s.instances[%d]", key, j)
			if first, again := instanceIDs.note(instance.ID, key); again {
				r.Fail(key+".id", "%s has this ID too; give each instance a UUID of its own", first)
			}
			if !instance.Embedded {
				continue
			}
			if first, again := embedded.note(set.NFType, key); again {
				r.Fail(key+".embedded", "%s is the embedded %s already; a process is at most one instance of a type, so give this one an apiRoot", first, set.NFType)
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

func (c *Config) embeds(nfType NFType) bool {
	_, _, embedded := c.Embedded(nfType)
	return embedded
}

// Instance is one member of a set.
type Instance struct {
	// ID is the NF instance ID.
	ID UUID `yaml:"id"`
	// APIRoot is where a remote instance is reached.
	APIRoot sbi.APIRoot `yaml:"apiRoot"`
	// Embedded makes this process the instance; at most one for each NF type.
	Embedded bool `yaml:"embedded"`
	// Priority ranks the instance in its set: lower wins.
	Priority int `yaml:"priority"`
	// Capacity is its weight among instances of equal priority.
	Capacity int `yaml:"capacity"`
	// MaxInFlight is the most requests that it is given at once.
	MaxInFlight int `yaml:"maxInFlight"`
}

func (i *Instance) setDefaults() { i.Capacity, i.MaxInFlight = 100, 1024 }

func (i *Instance) validate(r report) {
	if i.ID == "" {
		r.Fail("id", "an instance needs an ID; add a UUID, as from `uuidgen`")
	}
	switch remote := i.APIRoot != (sbi.APIRoot{}); {
	case remote && i.Embedded:
		r.Fail("apiRoot", "an embedded instance is reached at the node's own apiRoot; remove apiRoot or embedded")
	case !remote && !i.Embedded:
		r.Fail("apiRoot", "an instance needs a place; add `apiRoot: http://HOST:PORT` or `embedded: true`")
	}
	// The ranges of NFProfile (TS 29.510 6.1.6.2.2).
	between(r, "priority", i.Priority, 0, math.MaxUint16)
	between(r, "capacity", i.Capacity, 0, math.MaxUint16)
	atLeast(r, "maxInFlight", i.MaxInFlight, 1)
}

// NFType is an NF type of TS 29.510 6.1.6.3.3, in upper case.
type NFType string

var embeddableNFTypes = []string{sbi.NFTypeSMSF, sbi.NFTypeSMSIWMSC, sbi.NFTypeSMSRouter, sbi.NFTypeIPSMGW, sbi.NFTypeNEF, sbi.NFTypeSMF}

// UnmarshalText reads a type in either case, with hyphens or spaces for its
// underscores. An operator's own type starts with CUSTOM_.
func (t *NFType) UnmarshalText(text []byte) error {
	name := NFType(strings.NewReplacer("-", "_", " ", "_").Replace(strings.ToUpper(string(text))))
	if sbi.KnownNFType(string(name)) != "" || strings.HasPrefix(string(name), "CUSTOM_") && isHostName(string(name)) {
		*t = name
		return nil
	}
	if near, ok := suggest.Nearest(string(name), slices.Concat(embeddableNFTypes, sbi.NFTypes())); ok {
		return fmt.Errorf("%q is not an NF type; did you mean %s?", text, near)
	}
	return fmt.Errorf("%q is not an NF type; write one of TS 29.510, such as SMSF, SMS_ROUTER, NEF or AMF, or your own as CUSTOM_NAME", text)
}

func (t NFType) embeddable() bool { return slices.Contains(embeddableNFTypes, string(t)) }

// expandEmbed adds to Sets what Embed stands for, before anything is validated.
// A type that Sets embeds already is left alone, so printed settings read back.
func (c *Config) expandEmbed(r report) {
	for _, nfType := range c.Embed {
		if !nfType.embeddable() {
			r.Fail("embed", "there is no embedded %s; list it in `sets` with an apiRoot, or embed one of %s", nfType, suggest.List(embeddableNFTypes))
			continue
		}
		if c.embeds(nfType) {
			continue
		}
		id := c.derivedSetID(nfType)
		i := slices.IndexFunc(c.Sets, func(s Set) bool { return s.NFType == nfType && strings.EqualFold(s.ID, id) })
		if i < 0 {
			i, c.Sets = len(c.Sets), append(c.Sets, Set{ID: id, NFType: nfType})
			c.Sets[i].setDefaults()
		}
		instance := Instance{ID: c.derivedInstanceID(nfType), Embedded: true}
		instance.setDefaults()
		c.Sets[i].Instances = append(c.Sets[i].Instances, instance)
	}
}

// derivedSetID has the form of TS 23.003 28.12.
func (c *Config) derivedSetID(nfType NFType) string {
	name := strings.ToLower(strings.ReplaceAll(string(nfType), "_", "-"))
	return fmt.Sprintf("set1.%sset.5gc.mnc%03s.mcc%s", name, c.PLMN.MNC, c.PLMN.MCC)
}

// derivedInstanceID differs between the nodes of a set and survives a restart.
// It has the form of a version 4 UUID, which TS 29.571 asks for.
func (c *Config) derivedInstanceID(nfType NFType) UUID {
	node := strings.TrimSuffix(strings.ToLower(c.FQDN), ".") + " " + string(c.Listen)
	if c.APIRoot != (sbi.APIRoot{}) {
		node = c.APIRoot.String()
	}
	sum := sha256.Sum256([]byte(string(nfType) + " " + node))
	sum[6], sum[8] = sum[6]&0x0f|0x40, sum[8]&0x3f|0x80
	return UUID(fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16]))
}
