package proxy

import (
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// detectCore looks at a connection's first request, and says once for each core
// that its departures are off.
func (c *consumer) detectCore(req *sbi.Message) {
	if core, found := c.proxy.cores.Check(&req.Header, c.proxy.departures); found {
		c.proxy.log.Warn("a peer looks like an NF of "+string(core)+"; add "+string(core)+" to compat (see docs/cores.md)", zap.String("consumer", c.name))
	}
}
