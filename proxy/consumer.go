package proxy

import (
	"crypto/tls"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// Consumers names some consumers. One that matches any entry is among them.
type Consumers struct {
	Networks []netip.Prefix
	// Identities are DNS names, URIs or common names in a verified client certificate.
	Identities []string
	// Agents are User-Agent values, or the part of one before a hyphen, such as "AMF".
	Agents []string
}

// include reports true for everyone where c is nil.
func (c *Consumers) include(from *consumer, agent string) bool {
	return c == nil ||
		slices.ContainsFunc(c.Networks, func(n netip.Prefix) bool { return n.Contains(from.addr) }) ||
		slices.ContainsFunc(c.Identities, from.hasIdentity) ||
		slices.ContainsFunc(c.Agents, func(name string) bool { return agentIs(agent, name) })
}

func agentIs(agent, name string) bool {
	return len(agent) >= len(name) && strings.EqualFold(agent[:len(name)], name) &&
		(len(agent) == len(name) || agent[len(name)] == '-')
}

// consumer is the far end of one connection, or the node itself.
type consumer struct {
	proxy      *Proxy
	own        bool
	addr       netip.Addr
	identities []string
	// name is the first identity, or else the address.
	name string
	// open counts the requests that are not answered yet, and streams is how
	// many ordinary ones may be; 0 is any number.
	open    atomic.Int32
	streams int32
	// examined is set once detectCore has seen a request.
	examined bool
}

func (p *Proxy) newConsumer(conn net.Conn) *consumer {
	c := &consumer{proxy: p}
	if remote, err := netip.ParseAddrPort(conn.RemoteAddr().String()); err == nil {
		c.addr = remote.Addr().Unmap().WithZone("")
	}
	c.name = c.addr.String()
	if secured, ok := conn.(*tls.Conn); ok {
		if c.identities = identitiesOf(secured.ConnectionState()); len(c.identities) > 0 {
			c.name = c.identities[0]
		}
	}
	return c
}

func identitiesOf(state tls.ConnectionState) []string {
	if len(state.VerifiedChains) == 0 {
		return nil
	}
	leaf := state.VerifiedChains[0][0]
	var names []string
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	names = append(names, leaf.DNSNames...)
	if leaf.Subject.CommonName != "" {
		names = append(names, leaf.Subject.CommonName)
	}
	return names
}

func (c *consumer) hasIdentity(name string) bool {
	return slices.ContainsFunc(c.identities, func(own string) bool { return strings.EqualFold(own, name) })
}

// Serve starts a request that has arrived over HTTP/2.
func (c *consumer) Serve(s *h2.Stream) {
	if !c.examined {
		c.detectCore(&s.Request)
	}
	x := c.proxy.begin(c, &s.Request, s, s.Arrived)
	s.OnCancel(x, x.generation)
	x.run(s.Refusal)
	x.unlock()
}

// Urgent reports whether a request may use the last of the buffers. Its body
// has not come yet, so an uplink SMS is taken for an acknowledgement
// while a transfer waits for one.
func (c *consumer) Urgent(req *sbi.Message) bool {
	s := c.proxy.current.Load()
	route := sbi.Classify(req.Method, withoutPrefix(req.Path, s.self.Prefix))
	if _, waits := c.proxy.transfers.priorityOf(route.Key); waits && route.Op == sbi.OpUplinkSMS {
		return true
	}
	agent := req.Header.Get(sbi.HeaderUserAgent)
	stated, given := req.Header.Lookup(sbi.HeaderMessagePriority)
	if !given {
		return s.Priority.byRule(route, c, agent) <= s.Priority.MPS
	}
	priority, _ := sbi.ParsePriority(stated)
	return priority <= s.Priority.MPS && s.Priority.Trusted.include(c, agent)
}
