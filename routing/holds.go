package routing

import (
	"slices"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

const (
	// mostHolds bounds the Retry-After values that are kept for one instance.
	mostHolds = 256
	// longestHold keeps one wrong Retry-After from taking an instance away for long.
	longestHold = time.Minute
)

// hold is a Retry-After: until it ends, the producer wants no request in its scope
// of its priority or below.
type hold struct {
	holdScope
	until    time.Time
	priority sbi.Priority
}

// holdScope is one API (TS 29.500 6.4.2.1), for all consumers or for one. NFs that
// share an address differ in their User-Agent.
type holdScope struct {
	service         string
	oneConsumer     bool
	consumer, agent string
}

func (p *Plan) holdScope(oneConsumer bool) holdScope {
	short := func(text string) string { return text[:min(len(text), longestKey)] }
	if !oneConsumer {
		return holdScope{service: short(p.route.Service)}
	}
	return holdScope{short(p.route.Service), true, p.consumer, short(p.headers.UserAgent)}
}

// Hold honours the Retry-After of a 503 with which c's peer refused a request of
// some priority. Requests that are more important, or for other APIs, are still sent.
func (p *Plan) Hold(c Choice, refused sbi.Priority, wait time.Duration, now time.Time) {
	c.Peer().instance.reports.addHold(hold{p.holdScope(false), now.Add(min(wait, longestHold)), refused}, now)
}

// HoldConsumer is Hold for a 429, which concerns only the consumer that got it (TS 29.500 6.4.2.3).
func (p *Plan) HoldConsumer(c Choice, refused sbi.Priority, wait time.Duration, now time.Time) {
	c.Peer().instance.reports.addHold(hold{p.holdScope(true), now.Add(min(wait, longestHold)), refused}, now)
}

func (r *reports) addHold(h hold, now time.Time) {
	h.service, h.agent = strings.Clone(h.service), strings.Clone(h.agent)
	r.mu.Lock()
	defer r.mu.Unlock()
	holds := slices.DeleteFunc(slices.Clone(r.holds.list()), func(old hold) bool {
		if old.holdScope == h.holdScope && now.Before(old.until) {
			h.priority = min(h.priority, old.priority)
		}
		return old.holdScope == h.holdScope || !now.Before(old.until)
	})
	if len(holds) == mostHolds {
		holds = slices.Delete(holds, 0, 1)
	}
	holds = append(holds, h)
	r.holds.Store(&holds)
}

// Held returns how much longer m does not want the request.
func (p *Plan) Held(m *Member, priority sbi.Priority, now time.Time) (wait time.Duration) {
	holds := m.instance.reports.holds.Load()
	if holds == nil {
		return 0
	}
	everyone, own := p.holdScope(false), p.holdScope(true)
	anyValid := false
	for i := range *holds {
		h := &(*holds)[i]
		anyValid = anyValid || now.Before(h.until)
		if priority >= h.priority && (h.holdScope == everyone || h.holdScope == own) {
			wait = max(wait, h.until.Sub(now))
		}
	}
	if !anyValid {
		m.instance.reports.holds.CompareAndSwap(holds, nil)
	}
	return wait
}
