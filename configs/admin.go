package configs

import "strings"

const shortestAdminToken = 16

func (c *Config) validateAdmin(r report) {
	switch token := string(c.AdminToken); {
	case token == "" && !c.Admin.loopback():
		r.warn("admin", "%s is not on loopback, so only /healthz and /readyz answer; set adminToken to use the rest", c.Admin)
	case strings.ContainsFunc(token, func(c rune) bool { return c <= ' ' || c > '~' }):
		r.fail("adminToken", "it travels in a header; use printable ASCII with no spaces")
	case token != "" && len(token) < shortestAdminToken:
		r.warn("adminToken", "it is short enough to guess; use %d characters or more, as from `openssl rand -hex 16`", shortestAdminToken)
	}
}
