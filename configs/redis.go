package configs

import (
	"time"

	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Redis applies where the store is a redis:// URL.
type Redis struct {
	// Password is used where the URL has none.
	Password Secret `yaml:"password"`
	// Timeout is how long a call to Redis may take.
	Timeout time.Duration `yaml:"timeout"`
	// Lease is how long after a node's death its transfers and due work pass to another.
	Lease time.Duration `yaml:"lease"`
	// WaitForReplicas acknowledges a write only once the master's replicas have it.
	WaitForReplicas bool `yaml:"waitForReplicas"`
}

func (c *Redis) setDefaults() {
	c.Timeout, c.Lease, c.WaitForReplicas = store.DefaultTimeout, nfs.DefaultLease, true
}

func (c *Redis) validate(r report) {
	between(r, "timeout", c.Timeout, 10*time.Millisecond, time.Minute)
	between(r, "lease", c.Lease, 100*time.Millisecond, 10*time.Minute)
	if c.Lease < 2*c.Timeout {
		r.warn("lease", "one slow call to Redis can cost a node its leases; make this at least twice redis.timeout (%v)", c.Timeout)
	}
}
