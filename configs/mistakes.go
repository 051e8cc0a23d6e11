package configs

import (
	"net"
	"regexp"
	"strconv"
	"strings"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

var (
	// apiPath matches the end of a prefix that holds an API's name, with or without what follows it.
	apiPath = regexp.MustCompile(`/((?:n[a-z0-9]+|3gpp)-[a-z0-9_-]+)(/v\d+(?:/.*)?)?$`)
	// placeholder matches what the example files and the docs write in place of a secret.
	placeholder = regexp.MustCompile(`(?i)^(replace-|change-?me|\.\.\.$|…$)`)
)

// warnOfMistakes remarks on a value, of any key, that is valid and probably not meant.
func warnOfMistakes(value any, r report) {
	switch v := value.(type) {
	case *sbi.APIRoot:
		if api := apiPath.FindStringSubmatch(v.Prefix); api != nil && (api[2] != "" || sbi.NFTypeOf(api[1]) != "") {
			r.Warn("", "it ends in %s, and each request adds its API's path again; write %s", api[0], strings.TrimSuffix(v.String(), api[0]))
		}
	case *Secret:
		if placeholder.MatchString(string(*v)) {
			octets := 16
			if strings.HasPrefix(r.Path, "smsc.") && strings.HasSuffix(r.Path, ".password") {
				octets = standardPassword / 2
			}
			r.Warn("", "this is an example's value, which anyone can read; make your own, as with `openssl rand -hex %d`", octets)
		}
	case *Instance:
		if r.config.isSelf(v.APIRoot) {
			r.Warn("apiRoot", "%s is this node, which would relay to itself; name the producer's address, or write `embedded: true`", v.APIRoot)
		}
	case *NextHop:
		if r.config.isSelf(v.APIRoot) {
			r.Warn("apiRoot", "%s is this node, which would relay to itself; name the other SCP's address", v.APIRoot)
		}
	}
}

// isSelf reports whether an apiRoot names this node's SBI port, as far as can be told without DNS.
func (c *Config) isSelf(root sbi.APIRoot) bool {
	if root == (sbi.APIRoot{}) {
		return false
	}
	host, port, _ := net.SplitHostPort(root.Authority)
	listening := c.Listen.Host()
	return root == c.APIRoot || port == strconv.Itoa(c.Listen.Port()) &&
		(host == listening || host == "localhost" && listening == "127.0.0.1" || c.Listen.wildcard() && (isLoopback(host) || strings.EqualFold(host, c.FQDN)))
}
