package routing

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/cache"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
)

// Options are the settings of a Router that no reload changes. A zero number
// means its default.
type Options struct {
	// NewLink is called once for each Instance. It must not call the Router.
	NewLink func(Spec) Link
	// Owners and Redirects bound the learned context owners and 308s; Targets
	// bounds the addresses that are in use without being configured.
	Owners, Redirects, Targets int
	// EjectAfter failures in a row take an instance out of selection. It is
	// probed after ProbeInterval, and then at up to 16 times that.
	EjectAfter    int
	ProbeInterval time.Duration
	Log           *zap.Logger
	Clock         clock.Clock
	// Departures are the places where a known core needs other routing than the specifications'.
	Departures compat.Departures
}

// Router holds the producers and what has been learned about them.
type Router struct {
	options   Options
	table     atomic.Pointer[table]
	owners    *cache.Cache[ownerKey, *Member]
	redirects *cache.Cache[redirectKey, destination]
	// setReports holds the OCI and LCI whose scope is a whole NF set.
	setReports *cache.Cache[string, *reports]
	// anyLoad is set once any load is known; until then selection skips it.
	anyLoad atomic.Bool

	// discovered holds the producers that the configured NRF has named, by origin.
	// guarded holds those that a consumer has named, by a header or through an NRF
	// of its choice. They are apart so that no consumer can hide or evict the former.
	// They are changed under mu, and a list in them is replaced, never edited.
	discovered, guarded *byOrigin
	// evictions tells a Group that its members may have been retired.
	evictions atomic.Uint64

	mu         sync.Mutex
	configured map[instanceKey]*Instance

	probing context.Context
	stop    context.CancelFunc
}

type byOrigin = cache.Cache[sbi.APIRoot, []*Member]

// New returns a Router with no producers.
func New(options Options) *Router {
	options.Clock = clock.OrSystem(options.Clock)
	options.Log = cmp.Or(options.Log, zap.NewNop())
	options.EjectAfter = cmp.Or(options.EjectAfter, 5)
	options.ProbeInterval = cmp.Or(options.ProbeInterval, time.Second)
	options.Owners, options.Redirects = cmp.Or(options.Owners, 262144), cmp.Or(options.Redirects, 65536)
	options.Targets = cmp.Or(options.Targets, 4096)
	r := &Router{
		options:    options,
		owners:     cache.New[ownerKey, *Member](options.Owners),
		redirects:  cache.New[redirectKey, destination](options.Redirects),
		setReports: cache.New[string, *reports](1024),
		discovered: cache.New[sbi.APIRoot, []*Member](options.Targets),
		guarded:    cache.New[sbi.APIRoot, []*Member](options.Targets),
	}
	r.probing, r.stop = context.WithCancel(context.Background())
	r.Configure(Config{})
	return r
}

// Close ends the probing of ejected instances.
func (r *Router) Close() { r.stop() }

// Configure replaces the configured producers. Those that stay keep their
// connections and health, and requests under way finish by the old Config.
func (r *Router) Configure(config Config) {
	r.mu.Lock()
	defer r.mu.Unlock()
	kept := map[instanceKey]*Instance{}
	r.table.Store(newTable(config, func(spec Spec) *Member {
		key := keyOf(&spec)
		if kept[key] = cmp.Or(kept[key], r.configured[key]); kept[key] == nil {
			kept[key] = r.newInstance(spec)
		}
		return newMember(spec, kept[key])
	}))
	for key, instance := range r.configured {
		if kept[key] == nil {
			instance.retire()
		}
	}
	r.configured = kept
}

func (r *Router) newInstance(spec Spec) *Instance {
	return &Instance{key: keyOf(&spec), link: r.options.NewLink(spec)}
}

func (i *Instance) retire() {
	if !i.retired.Swap(true) {
		i.link.Retire()
	}
}

func (r *Router) evicted(members []*Member) {
	for _, m := range members {
		if !m.addressOnly() {
			r.evictions.Add(1)
		}
		m.instance.retire()
	}
}

// Forget drops a discovered producer that has left the NRF. Its address is then unknown.
func (r *Router) Forget(instanceID string) {
	r.forget(func(m *Member) bool { return !m.addressOnly() && m.ID.Instance == instanceID })
}

// forget reports whether any producer that is not configured was gone.
func (r *Router) forget(gone func(*Member) bool) (found bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, known := range [...]*byOrigin{r.discovered, r.guarded} {
		for _, members := range known.Values() {
			if i := slices.IndexFunc(members, gone); i >= 0 {
				if origin := members[i].instance.key.origin; len(members) == 1 {
					known.Remove(origin)
				} else {
					known.Put(origin, slices.Delete(slices.Clone(members), i, i+1))
				}
				r.evicted(members[i : i+1])
				found = true
			}
		}
	}
	return found
}

// mostPerOrigin bounds the producers that are remembered at one address.
const mostPerOrigin = 64

// join gives a producer that is not configured its live state. The caller holds mu.
func (r *Router) join(spec Spec) *Member {
	key := keyOf(&spec)
	if instance := r.configured[key]; instance != nil {
		return newMember(spec, instance)
	}
	known := r.originsFor(&spec)
	members, _ := known.Peek(key.origin)
	members = slices.Clone(members)
	if i := slices.IndexFunc(members, func(m *Member) bool { return m.instance.key == key }); i >= 0 {
		members[i] = newMember(spec, members[i].instance)
		known.Put(key.origin, members)
		return members[i]
	}
	if len(members) == mostPerOrigin {
		r.evicted(members[mostPerOrigin-1:])
		members = members[:mostPerOrigin-1]
	}
	// The newest comes first: an NF that restarts returns under a new ID.
	m := newMember(spec, r.newInstance(spec))
	evicted, _ := known.Put(key.origin, slices.Insert(members, 0, m))
	r.evicted(evicted)
	return m
}

func (r *Router) originsFor(spec *Spec) *byOrigin {
	if spec.Guarded {
		return r.guarded
	}
	return r.discovered
}

// bind turns a discovery result into members, once for as long as they stay valid.
func (r *Router) bind(t *table, g *Group) *pool {
	if b := g.bound.Load(); b != nil && b.table == t && b.evictions == r.evictions.Load() {
		return b.pool
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	members := make([]*Member, 0, len(g.specs))
	firstService := map[string]string{}
	for _, spec := range g.specs {
		if t.isSelf(spec.Root) {
			if own := t.embedded[spec.NFType]; own != nil && !slices.Contains(members, own) {
				members = append(members, own)
			}
			continue
		}
		// The pool's copy has the hop, since the remembered member may be in use.
		m := *r.join(spec)
		m.hop = t.hopForHost(m.Root)
		// This use keeps the group's later members from evicting it.
		r.originsFor(&spec).Get(originOf(m.Root))
		// An NF draws as it would if it were configured, whichever of its services is asked for.
		if first, seen := firstService[m.ID.Instance]; !seen || first == m.ID.ServiceInstance {
			firstService[m.ID.Instance], m.seed = m.ID.ServiceInstance, seedOf(sbi.ProducerID{Instance: m.ID.Instance})
		}
		members = append(members, &m)
		if !spec.LoadAt.IsZero() {
			r.setLoad(&m.instance.reports, spec.Load, spec.LoadAt)
		}
	}
	b := &boundGroup{r, t, r.evictions.Load(), newPool(members)}
	g.bound.Store(b)
	return b.pool
}

// memberAt returns the producer at an address: a configured one, a discovered
// one, or else an unknown target that will be dialled only within allowTargets.
func (r *Router) memberAt(t *table, root sbi.APIRoot, nfType, instanceID string) (m, hop *Member) {
	origin := originOf(root)
	if m := bestMatch(t.byOrigin[origin], root.Prefix, nfType, instanceID); m != nil {
		return m, m.hop
	}
	members, _ := r.discovered.Get(origin)
	if m = bestMatch(members, root.Prefix, nfType, instanceID); m == nil {
		m = r.unknownTarget(origin)
	}
	if hop = t.hopForHost(root); hop == nil && m.addressOnly() {
		hop = t.defaultHop()
	}
	return m, hop
}

// unknownTarget ignores what another consumer's NRF has said about the address.
func (r *Router) unknownTarget(origin sbi.APIRoot) *Member {
	members, _ := r.guarded.Get(origin)
	if i := slices.IndexFunc(members, (*Member).addressOnly); i >= 0 {
		return members[i]
	}
	origin, _ = cloneRoot(origin) // it has no prefix
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.join(Spec{Root: origin, Guarded: true}) // with the same Instance, if another request came first
}

// addressOnly reports whether m is an unknown target: nothing but its address is known.
func (m *Member) addressOnly() bool { return m.NFType == "" }
