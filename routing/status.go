package routing

// Status is the state of one producer at one moment.
type Status struct {
	Spec
	// Discovered is set on a producer that the NRF named and the settings do not.
	Discovered       bool
	Ejected, Drained bool
	// Load is the last percentage reported, and Reduction what its OCI asks for now.
	Load, Reduction int
	Link            Link
}

// Status lists the configured producers and next hops, then the discovered producers.
func (r *Router) Status() []Status {
	var list []Status
	now := r.options.Clock.Now()
	configured, discovered := r.members()
	for i, m := range append(configured, discovered...) {
		status := Status{
			Spec: m.Spec, Discovered: i >= len(configured), Link: m.Link(),
			Ejected: m.state() >= failing, Drained: m.instance.drained.Load(),
			Load: r.loadOf(m),
		}
		if found := r.reductionFor(m, ociScope{}, now); found != nil {
			status.Reduction = found.percent
		}
		list = append(list, status)
	}
	return list
}

// Drain takes an instance out of selection or puts it back. Requests that
// belong to it still reach it. It reports whether the instance is known.
func (r *Router) Drain(instanceID string, drain bool) bool {
	found := false
	configured, discovered := r.members()
	for _, m := range append(configured, discovered...) {
		if instanceID != "" && m.ID.Instance == instanceID {
			m.instance.drained.Store(drain)
			found = true
		}
	}
	return found
}

func (r *Router) members() (configured, discovered []*Member) {
	t := r.table.Load()
	seen := map[*Instance]bool{}
	add := func(list []*Member, m *Member) []*Member {
		if seen[m.instance] || m.addressOnly() || m.Embedded && m.ID.Instance == "" {
			return list
		}
		seen[m.instance] = true
		return append(list, m)
	}
	for _, m := range t.all.members {
		configured = add(configured, m)
	}
	for _, h := range t.hops {
		configured = add(configured, h.scp)
	}
	for _, members := range append(r.discovered.Values(), r.guarded.Values()...) {
		for _, m := range members {
			discovered = add(discovered, m)
		}
	}
	return configured, discovered
}
