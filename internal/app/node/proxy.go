package node

import (
	"net"
	"net/netip"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/proxy"
	"github.com/sbiproxy/sbiproxy/routing"
)

func (n *Node) startProxy() error {
	c := n.config
	options := proxy.Options{
		Buffers: int64(c.Limits.Buffers), Log: n.log, CheckInstances: c.Health.IdleChecks, History: n.history,
		// The admin port trusts loopback, so no peer may have the node call it.
		Forbidden: []netip.AddrPort{n.adminListener.Addr().(*net.TCPAddr).AddrPort()},
		Routing: routing.Options{
			Owners: c.Limits.Owners, Redirects: c.Limits.Redirects, Targets: c.Limits.Targets,
			EjectAfter: c.Health.EjectAfter, ProbeInterval: c.Health.ProbeInterval, Departures: c.Departures(),
		},
	}
	if c.Metrics {
		options.Registerer = n.registry
	}
	n.proxy = proxy.New(options, proxySettings(c, n.routes(c)))
	n.onClose = append(n.onClose, n.proxy.Close)
	return nil
}

var inspectModes = map[configs.Inspect]proxy.Inspect{
	configs.InspectOff: proxy.InspectOff, configs.InspectObserve: proxy.InspectObserve, configs.InspectEnforce: proxy.InspectEnforce,
}

func proxySettings(c *configs.Config, routes routing.Config) proxy.Settings {
	l, t := &c.Limits, &c.Timeouts
	return proxy.Settings{
		FQDN: c.FQDN, Routing: routes, AllowTargets: c.AllowTargets, MaxForwardHops: c.MaxForwardHops,
		Inspect: inspectModes[c.Inspect], AccessLog: c.Log.Access,
		Limits: proxy.Limits{
			Body: int(l.Body), Headers: int(l.Headers), Streams: l.Streams, Connections: l.Connections, JSONDepth: l.JSONDepth, InFlight: l.InFlight,
		},
		Timeouts: proxy.Timeouts{
			Request: t.Request, MTDelivery: t.MTDelivery, SenderTimestamp: t.SenderTimestamp, Dial: t.Dial, Read: t.Read, Write: t.Write, Idle: t.Idle, Ping: t.Ping,
		},
		Retry: proxy.Retry(c.Retry), Priority: priorityOf(&c.Priority), Overload: overloadOf(&c.Overload),
	}
}

func priorityOf(c *configs.Priority) proxy.Priority {
	p := proxy.Priority{
		MPS: sbi.Priority(c.MPS), Trusted: consumersOf(c.Trusted), Queue: c.Queue, MaxWait: c.MaxWait, StandingWait: c.StandingWait,
		Headroom: c.Headroom, DSCP: c.DSCP, FinishFirst: c.FinishFirst,
	}
	if len(c.Trusted) == 0 {
		p.Trusted = &proxy.Consumers{}
	}
	for _, given := range c.Rules {
		rule := proxy.PriorityRule{Consumers: consumersOf(given.Consumers), Priority: sbi.Priority(given.Priority)}
		for _, operations := range given.Operations {
			rule.Operations = append(rule.Operations, operations.Rows()...)
		}
		for _, subscribers := range given.Subscribers {
			rule.Subscribers = append(rule.Subscribers, sbi.KeyRange(subscribers))
		}
		p.Rules = append(p.Rules, rule)
	}
	return p
}

func overloadOf(c *configs.Overload) proxy.Overload {
	o := proxy.Overload{EnforceOCI: c.EnforceOCI, MaxLag: c.MaxLag, CPU: c.CPU}
	for _, limit := range c.RateLimits {
		o.RateLimits = append(o.RateLimits, proxy.RateLimit{Consumers: consumersOf(limit.Consumers), Rate: limit.Rate, Burst: limit.Burst})
	}
	return o
}

// consumersOf returns nil, which is everyone, for an empty list.
func consumersOf(list []configs.Consumer) *proxy.Consumers {
	if len(list) == 0 || slices.ContainsFunc(list, func(c configs.Consumer) bool { return c.Anyone }) {
		return nil
	}
	var c proxy.Consumers
	for _, consumer := range list {
		switch {
		case consumer.Identity != "":
			c.Identities = append(c.Identities, consumer.Identity)
		case consumer.Agent != "":
			c.Agents = append(c.Agents, consumer.Agent)
		default:
			c.Networks = append(c.Networks, consumer.Network)
		}
	}
	return &c
}
