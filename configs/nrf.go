package configs

import (
	"net"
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
		r.fail("apiRoot", "%s is this node; write the NRF's own address", n.APIRoot)
	case isLoopback(own.Host()) && net.ParseIP(n.APIRoot.Host()) != nil && !isLoopback(n.APIRoot.Host()):
		r.warn("apiRoot", "the NRF is on another machine, but would be told to reach this node at %s; set listen, or apiRoot", own)
	}
}
