package configs

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// NRF is where NFs are registered and discovered.
type NRF struct {
	// APIRoot is the NRF's address. Without one, only sets are routed to.
	APIRoot sbi.APIRoot `yaml:"apiRoot"`
	// InstanceID is this node's NF instance ID as an SCP. The default is derived
	// from fqdn and apiRoot, so it stays the same across restarts.
	InstanceID UUID `yaml:"instanceId"`
	// Register keeps the SCP and each embedded NF registered.
	Register bool `yaml:"register"`
	// Timeout is how long one call to the NRF may take.
	Timeout time.Duration `yaml:"timeout"`
	// Cache is the most discovery results that are kept.
	Cache int `yaml:"cache"`
}

// Enabled reports whether there is an NRF.
func (n *NRF) Enabled() bool { return n.APIRoot != (sbi.APIRoot{}) }

func (n *NRF) setDefaults() { n.Register, n.Timeout, n.Cache = true, 3*time.Second, 16384 }

func (n *NRF) validate(r report) {
	between(r, "timeout", n.Timeout, 10*time.Millisecond, time.Minute)
	atLeast(r, "cache", n.Cache, 1)
	c := r.config
	if !n.Enabled() || c.Listen.Port() == 0 {
		return
	}
	switch own := c.OwnAPIRoot(c.Listen.Port()); {
	case own.HostPort() == n.APIRoot.HostPort():
		r.Fail("apiRoot", "%s is this node; write the NRF's own address", n.APIRoot)
	case isLoopback(own.Host()) && net.ParseIP(n.APIRoot.Host()) != nil && !isLoopback(n.APIRoot.Host()):
		r.Warn("apiRoot", "the NRF is on another machine, but would be told to reach this node at %s; set listen, or apiRoot", own)
	}
}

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

// NextHop sends the requests that match any of its lists through another SCP.
// One with no list is the default: it takes the requests for which this node
// knows no producer.
type NextHop struct {
	// APIRoot is the other SCP's.
	APIRoot sbi.APIRoot `yaml:"apiRoot"`
	// Hosts are the targets' host names; "*.example.net" covers a domain.
	Hosts []string `yaml:"hosts"`
	// Networks hold the targets that are named by address.
	Networks []netip.Prefix `yaml:"networks"`
	// PLMNs are the targets' networks.
	PLMNs []PLMN `yaml:"plmns"`
}

func (h *NextHop) validate(r report) {
	if h.APIRoot == (sbi.APIRoot{}) {
		r.Fail("apiRoot", "a next hop needs an address; add `apiRoot: http://HOST:PORT`")
	}
	for i, host := range h.Hosts {
		if h.Hosts[i] = strings.TrimSuffix(strings.ToLower(host), "."); !isHostName(strings.TrimPrefix(h.Hosts[i], "*.")) {
			r.Fail(fmt.Sprintf("hosts[%d]", i), "%q is not a host name; write one such as udm1.example.net or \"*.example.net\"", host)
		}
	}
}
