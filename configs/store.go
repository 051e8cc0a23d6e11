package configs

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

// Store is a folder, "memory", or a redis:// URL.
type Store string

var serverAddress = regexp.MustCompile(`^(([\w.-]+|\[[0-9a-fA-F:]+\]):\d+(/\d*)?|\d+(\.\d+){3})$`)

// UnmarshalText reads a store's location.
func (s *Store) UnmarshalText(text []byte) error {
	value := string(text)
	if value == "" || strings.HasPrefix(value, "redis:") && !strings.Contains(value, "://") {
		return errors.New(`this is not a store; write a folder, "memory" or a redis:// URL`)
	}
	if err := store.CheckLocation(value); err != nil {
		return err
	}
	switch {
	case strings.EqualFold(value, "memory"):
		value = "memory"
	case exists(filepath.Join(value, "state.db")): // whatever its name, a folder that holds a store is meant
	case serverAddress.MatchString(value):
		return fmt.Errorf("%s looks like a server, and would be made a folder; write redis://%[1]s, or ./%[1]s for a folder", value)
	case !strings.Contains(value, "://"):
		if value = expandHome(value); strings.HasPrefix(value, "~") {
			return fmt.Errorf("the home folder in %s is not known; write the whole path, or ./%[1]s for a folder of that name", value)
		}
	}
	*s = Store(value)
	return nil
}

// String returns the location with a URL's credentials and query masked.
func (s Store) String() string {
	scheme, rest, isURL := strings.Cut(string(s), "://")
	if !isURL {
		return string(s)
	}
	if place, query, _ := strings.Cut(rest, "?"); strings.Contains(strings.ToLower(query), "password") {
		rest = place + "?" + masked
	}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		rest = masked + rest[at:]
	}
	return scheme + "://" + rest
}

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
		r.Warn("lease", "one slow call to Redis can cost a node its leases; make this at least twice redis.timeout (%v)", c.Timeout)
	}
}
