package routing

import (
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

// standing orders instances for selection. None is ruled out: where all are
// ejected, one is tried, since a request can only gain by that.
type standing uint8

const (
	well standing = iota
	drained
	ejected
)

func (m *Member) standing() standing {
	switch {
	case m.instance.health.ejected.Load():
		return ejected
	case m.instance.drained.Load():
		return drained
	}
	return well
}

type health struct {
	failures atomic.Int32
	ejected  atomic.Bool
	probing  atomic.Bool
	// setbacks counts ejections and failed probes since the last good answer.
	setbacks atomic.Int32
}

const (
	mostDoublings = 4
	mostProbes    = 20
	probeTimeout  = 3 * time.Second
)

// Answered records that m has served a request.
func (r *Router) Answered(m *Member) {
	h := &m.instance.health
	if h.failures.Load() != 0 || h.setbacks.Load() != 0 {
		h.failures.Store(0)
		h.setbacks.Store(0)
		r.restore(m.instance)
	}
}

// Failed records that m has not served a request. One that cannot be reached is
// ejected at once.
func (r *Router) Failed(m *Member, unreachable bool, cause error) {
	instance, h := m.instance, &m.instance.health
	if m.Embedded || int(h.failures.Add(1)) < r.options.EjectAfter && !unreachable || h.ejected.Swap(true) {
		return
	}
	if m.bare() {
		// Nobody selects a bare target, and probes would outlive the consumer's interest in it.
		h.ejected.Store(false)
		return
	}
	r.options.Log.Warn("instance ejected", zap.String("instance", instance.key.id), zap.Stringer("address", instance.key.origin), zap.Error(cause))
	if !h.probing.Swap(true) {
		r.probeLater(instance)
	}
}

func (r *Router) probeLater(instance *Instance) {
	doublings := min(instance.health.setbacks.Add(1)-1, mostDoublings)
	r.options.Clock.AfterFunc(r.options.ProbeInterval<<doublings, func() { r.probe(instance) })
}

func (r *Router) probe(instance *Instance) {
	h := &instance.health
	if r.probing.Err() != nil || instance.retired.Load() {
		return
	}
	if h.ejected.Load() {
		ctx, cancel := context.WithTimeout(r.probing, probeTimeout)
		defer cancel()
		if instance.link.Probe(ctx) != nil {
			// A discovered producer that stays away has most likely gone for good.
			if h.setbacks.Load() < mostProbes || !r.forget(func(m *Member) bool { return m.instance == instance }) {
				r.probeLater(instance)
			}
			return
		}
	}
	h.probing.Store(false)
	h.failures.Store(0)
	r.restore(instance)
}

func (r *Router) restore(instance *Instance) {
	if instance.health.ejected.Swap(false) {
		r.options.Log.Info("instance restored", zap.String("instance", instance.key.id), zap.Stringer("address", instance.key.origin))
	}
}
