package routing

import (
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// state orders instances for selection. None is ruled out: where all are
// ejected, one is tried, since a request can only gain by that.
type state uint32

const (
	healthy state = iota
	drained
	// A failing instance takes connections, but its last requests all failed.
	failing
	unreachable
)

func (m *Member) state() state {
	s := m.instance.health.state()
	if s == healthy && m.instance.drained.Load() {
		return drained
	}
	return s
}

type health struct {
	// ejection holds a state: healthy, failing or unreachable.
	ejection atomic.Uint32
	failures atomic.Int32
	probing  atomic.Bool
	// backoffs counts ejections and failed probes since the last good answer.
	backoffs atomic.Int32
}

func (h *health) state() state { return state(h.ejection.Load()) }

const (
	mostDoublings = 4
	mostProbes    = 20
	probeTimeout  = 3 * time.Second
)

// Answered records that m has served a request.
func (r *Router) Answered(m *Member) {
	h := &m.instance.health
	if h.failures.Load() != 0 || h.backoffs.Load() != 0 || h.state() != healthy {
		h.backoffs.Store(0)
		r.restore(m.instance)
	}
}

// Failed records that m has not served a request. One that cannot be reached is
// ejected at once, and loses even the requests that belong to it. Any other
// failure counts toward an ejection that steers only new selections.
func (r *Router) Failed(m *Member, notReached bool, cause error) {
	// Nobody selects an unknown target, and probes would outlive the consumer's interest in it.
	if m.Embedded || m.addressOnly() {
		return
	}
	if failures := int(m.instance.health.failures.Add(1)); notReached {
		r.eject(m.instance, unreachable, cause)
	} else if failures >= r.options.EjectAfter {
		r.eject(m.instance, failing, cause)
	}
}

// SetReachable records what a Link has found out about its address with no
// request: that it cannot be reached, or with a nil error that it can.
func (r *Router) SetReachable(link Link, err error) {
	configured, discovered := r.members()
	for _, m := range append(configured, discovered...) {
		switch {
		case m.Link() != link || m.Embedded:
		case err != nil:
			r.eject(m.instance, unreachable, err)
		case m.instance.health.state() == unreachable:
			r.restore(m.instance)
		}
	}
}

func (r *Router) eject(instance *Instance, as state, cause error) {
	h := &instance.health
	if !h.ejection.CompareAndSwap(uint32(healthy), uint32(as)) {
		h.ejection.CompareAndSwap(uint32(failing), uint32(as))
		return
	}
	r.options.Log.Warn("instance ejected", zap.String("instance", instance.key.id), zap.Stringer("address", instance.key.origin),
		zap.Bool("reachable", as != unreachable), zap.Error(cause))
	if !h.probing.Swap(true) {
		r.probeLater(instance)
	}
}

func (r *Router) probeLater(instance *Instance) {
	doublings := min(instance.health.backoffs.Add(1)-1, mostDoublings)
	r.options.Clock.AfterFunc(r.options.ProbeInterval<<doublings, func() { r.probe(instance) })
}

func (r *Router) probe(instance *Instance) {
	h := &instance.health
	if r.probing.Err() != nil || instance.retired.Load() {
		return
	}
	if h.state() != healthy {
		ctx, cancel := context.WithTimeout(r.probing, probeTimeout)
		defer cancel()
		if instance.link.Probe(ctx) != nil {
			h.ejection.CompareAndSwap(uint32(failing), uint32(unreachable))
			// A discovered producer that stays away has most likely gone for good.
			if h.backoffs.Load() < mostProbes || !r.forget(func(m *Member) bool { return m.instance == instance }) {
				r.probeLater(instance)
			}
			return
		}
	}
	h.probing.Store(false)
	r.restore(instance)
}

func (r *Router) restore(instance *Instance) {
	instance.health.failures.Store(0)
	if state(instance.health.ejection.Swap(uint32(healthy))) != healthy {
		r.options.Log.Info("instance restored", zap.String("instance", instance.key.id), zap.Stringer("address", instance.key.origin))
	}
}
