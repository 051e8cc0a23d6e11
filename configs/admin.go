package configs

import (
	"strings"
	"time"
)

const shortestAdminToken = 16

func (c *Config) validateAdmin(r report) {
	switch token := string(c.AdminToken); {
	case token == "" && !c.Admin.loopback():
		r.Warn("admin", "%s is not on loopback, so only /healthz and /readyz answer; set adminToken to use the rest", c.Admin)
	case strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' }):
		r.Fail("adminToken", "it travels in a header; use printable ASCII with no spaces")
	case token != "" && len(token) < shortestAdminToken:
		r.Warn("adminToken", "it is short enough to guess; use %d characters or more, as from `openssl rand -hex 16`", shortestAdminToken)
	}
}

// Log says what is logged, and in which form. Logs go to standard error.
type Log struct {
	// Level is the least that is logged: debug, info, warn or error.
	Level string `yaml:"level"`
	// Format is text, json, or auto for text on a terminal and JSON otherwise.
	Format string `yaml:"format"`
	// Subscribers logs subscriber IDs whole, where they are otherwise masked.
	Subscribers bool `yaml:"subscribers"`
	// Access is the share of requests that get a line: 0 for none, 1 for all.
	Access float64 `yaml:"access"`
}

func (l *Log) setDefaults() { l.Level, l.Format = "info", "auto" }

func (l *Log) validate(r report) {
	r.choice("level", &l.Level, "debug", "info", "warn", "error")
	r.choice("format", &l.Format, "auto", "text", "json")
	between(r, "access", l.Access, 0, 1)
}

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
