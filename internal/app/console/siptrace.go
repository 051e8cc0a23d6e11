package console

import "github.com/sbiproxy/sbiproxy/internal/base/siptrace"

// SIPTracer returns what takes the IP-SM-GW's hops into the trace.
func (c *Console) SIPTracer() siptrace.Tracer { return c.recorder }
