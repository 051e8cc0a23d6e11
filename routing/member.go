// Package routing decides who should get a request: sets, selection, affinity,
// health, load and learned redirects. It does no I/O of its own.
package routing

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// Spec describes a producer, configured or discovered. It does not change.
type Spec struct {
	// ID is empty for a target that only a header or a Location has named.
	ID     sbi.ProducerID
	NFType string
	Root   sbi.APIRoot
	// Embedded is set where this process is the instance. Root is then the node's own.
	Embedded bool
	// The lowest Priority wins; Capacity is the weight among equals.
	Priority, Capacity int
	// MaxInFlight is the size of the admission window, or 0 for the default.
	MaxInFlight int
	// RelayRedirects hands this producer's 307 and 308 to the consumer.
	RelayRedirects bool
	// SharedState says that every member of the set can serve every context.
	SharedState bool
	// Guarded producers are dialled only within allowTargets.
	Guarded bool
	GroupID string
	// CallbackPath is that of a default notification subscription. It takes the
	// place of the request's path (TS 29.500 6.10.3.3).
	CallbackPath string
	// Load is the percentage that the NRF reported at LoadAt, if that is set.
	Load   int
	LoadAt time.Time
}

// Link is the proxy's side of an Instance: its connections and its queue.
type Link interface {
	// Probe reports whether the instance answers again.
	Probe(ctx context.Context) error
	// Retire says that no new request will be routed to the instance.
	Retire()
}

// Instance is the live state of one producer at one address. It outlasts
// reloads and discovery results, and all the producer's services share it.
type Instance struct {
	key     instanceKey
	link    Link
	health  health
	reports reports
	drained atomic.Bool
	retired atomic.Bool
}

type instanceKey struct {
	id                string
	origin            sbi.APIRoot
	embedded, guarded bool
}

func keyOf(spec *Spec) instanceKey {
	return instanceKey{spec.ID.Instance, originOf(spec.Root), spec.Embedded, spec.Guarded}
}

func originOf(root sbi.APIRoot) sbi.APIRoot {
	root.Prefix = ""
	return root
}

// Member is a Spec joined to its live state.
type Member struct {
	Spec
	instance *Instance
	seed     uint64
	// hop is the SCP through which the member is reached, if any.
	hop *Member
	// The header values are made once, so that the relay does not allocate.
	producerID, rootText string
}

func newMember(spec Spec, instance *Instance) *Member {
	return &Member{
		Spec: spec, instance: instance,
		seed:       seedOf(spec.ID),
		producerID: spec.ID.String(), rootText: spec.Root.String(),
	}
}

func seedOf(id sbi.ProducerID) uint64 { return hashKey(id.Instance + "/" + id.ServiceInstance) }

// Link returns what Options.NewLink made for the member's instance.
func (m *Member) Link() Link { return m.instance.link }

// Group is the result of one discovery. Keep it for as long as the result is
// valid: a Router prepares it once.
type Group struct {
	specs []Spec
	bound atomic.Pointer[boundGroup]
}

type boundGroup struct {
	router    *Router
	table     *table
	evictions uint64
	pool      *pool
}

// NewGroup returns a Group of the given producers.
func NewGroup(specs []Spec) *Group { return &Group{specs: specs} }

// Specs returns the producers, which the caller must not change.
func (g *Group) Specs() []Spec { return g.specs }

// Down reports whether the Group has been used, and all its producers are ejected.
func (g *Group) Down() bool {
	b := g.bound.Load()
	return b != nil && len(b.pool.members) > 0 && !slices.ContainsFunc(b.pool.members, func(m *Member) bool { return m.state() < failing })
}

// SetLoad records the load percentage that the NRF has reported for one of the producers.
func (g *Group) SetLoad(instanceID string, percent int, at time.Time) {
	b := g.bound.Load()
	if b == nil {
		return
	}
	for _, m := range b.pool.members {
		if m.ID.Instance == instanceID {
			b.router.setLoad(&m.instance.reports, percent, at)
		}
	}
}
