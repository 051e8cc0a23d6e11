package configs

import "github.com/sbiproxy/sbiproxy/internal/base/compat"

// Core names a 5G core that needs sbiproxy to depart from the specifications.
type Core string

// UnmarshalText reads open5gs, free5gc or oai, in either case.
func (c *Core) UnmarshalText(text []byte) error {
	return oneOf(c, text, Core(compat.Open5GS), Core(compat.Free5GC), Core(compat.OAI))
}

// Departures returns what the cores in Compat switch on.
func (c *Config) Departures() (all compat.Departures) {
	for _, core := range c.Compat {
		all |= compat.For(compat.Core(core))
	}
	return all
}
