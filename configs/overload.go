package configs

import "time"

// Overload says how load is cut.
type Overload struct {
	// EnforceOCI refuses the share of requests that a producer's OCI asks to be
	// spared, for consumers that cannot do so themselves.
	EnforceOCI bool `yaml:"enforceOci"`
	// RateLimits gives consumers a rate each. The first that matches applies.
	RateLimits []RateLimit `yaml:"rateLimits"`
	// MaxLag is how long work may wait for a busy CPU before requests are shed; 0 is for ever.
	MaxLag time.Duration `yaml:"maxLag"`
	// CPU is the number of cores whose use starts shedding; 0 is no limit.
	CPU float64 `yaml:"cpu"`
}

func (o *Overload) setDefaults() { o.MaxLag = 100 * time.Millisecond }

func (o *Overload) validate(r report) {
	atLeast(r, "maxLag", o.MaxLag, 0)
	atLeast(r, "cpu", o.CPU, 0)
}

// RateLimit gives each address, or certificate identity, that it matches a rate of its own.
type RateLimit struct {
	// Consumers says whom it is for. The default is everyone.
	Consumers []Consumer `yaml:"consumers"`
	// Rate is in requests a second.
	Rate float64 `yaml:"rate"`
	// Burst is the most requests at once. The default is one second's worth.
	Burst int `yaml:"burst"`
}

func (l *RateLimit) validate(r report) {
	if !(l.Rate >= 0.001 && l.Rate <= 1e9) {
		r.fail("rate", "a rate limit needs a rate from 0.001 to 1000000000 requests a second; add one such as `rate: 100`")
		return
	}
	if !r.given("burst") {
		l.Burst = max(int(l.Rate), 1)
	}
	atLeast(r, "burst", l.Burst, 1)
}
