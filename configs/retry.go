package configs

import "time"

// Retry bounds the attempts that one request may take.
type Retry struct {
	// Attempts is the most producers that may refuse or fail one request. One
	// that could not be connected to does not count.
	Attempts int `yaml:"attempts"`
	// Budget is the percentage of one producer's requests that may be retried.
	Budget int `yaml:"budget"`
	// Burst is the most retries that the budget saves up.
	Burst int `yaml:"burst"`
	// Redirects is the most 307s and 308s that one request follows.
	Redirects int `yaml:"redirects"`
	// Search is the most other members that are asked for a context.
	Search int `yaml:"search"`
}

func (t *Retry) setDefaults() {
	*t = Retry{Attempts: 3, Budget: 20, Burst: 100, Redirects: 5, Search: 8}
}

func (t *Retry) validate(r report) {
	between(r, "attempts", t.Attempts, 1, 16)
	between(r, "budget", t.Budget, 0, 100)
	atLeast(r, "burst", t.Burst, 0)
	between(r, "redirects", t.Redirects, 1, 16)
	between(r, "search", t.Search, 0, 31)
}

// Health says when an instance is ejected and probed.
type Health struct {
	// EjectAfter failures in a row take an instance out of selection. A failed
	// connection attempt does so at once.
	EjectAfter int `yaml:"ejectAfter"`
	// ProbeInterval is the wait before the first probe. It doubles up to 16 times that.
	ProbeInterval time.Duration `yaml:"probeInterval"`
	// IdleChecks keeps a connection to each configured instance and next hop, and
	// checks it after each second of silence, so that a dead one costs no request.
	IdleChecks bool `yaml:"idleChecks"`
}

func (h *Health) setDefaults() { h.EjectAfter, h.ProbeInterval, h.IdleChecks = 5, time.Second, true }

func (h *Health) validate(r report) {
	atLeast(r, "ejectAfter", h.EjectAfter, 1)
	between(r, "probeInterval", h.ProbeInterval, time.Millisecond, time.Hour)
}
