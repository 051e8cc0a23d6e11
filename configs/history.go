package configs

import "time"

// History says what is kept of each SMS transfer, NIDD packet and failed request.
type History struct {
	// Enabled keeps the history in the store, or in memory where no NF is embedded.
	Enabled bool `yaml:"enabled"`
	// MaxAge is how long an entry is kept.
	MaxAge time.Duration `yaml:"maxAge"`
	// MaxEntries is how many entries of the embedded NFs the whole set keeps.
	MaxEntries int `yaml:"maxEntries"`
	// MaxRequests is how many failed requests it keeps besides.
	MaxRequests int `yaml:"maxRequests"`
	// Text also keeps the text of each SMS and the bytes of each packet.
	Text bool `yaml:"text"`
}

func (h *History) setDefaults() {
	h.Enabled, h.MaxAge, h.MaxEntries, h.MaxRequests = true, 72*time.Hour, 1_000_000, 10_000
}

func (h *History) validate(r report) {
	between(r, "maxAge", h.MaxAge, time.Minute, 366*24*time.Hour)
	between(r, "maxEntries", h.MaxEntries, 1000, 20_000_000)
	between(r, "maxRequests", h.MaxRequests, 1000, 1_000_000)
}
