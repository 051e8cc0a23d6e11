package configs

import (
	"math"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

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
		r.fail("id", "an instance needs an ID; add a UUID, as from `uuidgen`")
	}
	switch remote := i.APIRoot != (sbi.APIRoot{}); {
	case remote && i.Embedded:
		r.fail("apiRoot", "an embedded instance is reached at the node's own apiRoot; remove apiRoot or embedded")
	case !remote && !i.Embedded:
		r.fail("apiRoot", "an instance needs a place; add `apiRoot: http://HOST:PORT` or `embedded: true`")
	}
	// The ranges of NFProfile (TS 29.510 6.1.6.2.2).
	between(r, "priority", i.Priority, 0, math.MaxUint16)
	between(r, "capacity", i.Capacity, 0, math.MaxUint16)
	atLeast(r, "maxInFlight", i.MaxInFlight, 1)
}
