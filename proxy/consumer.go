package proxy

import (
	"crypto/tls"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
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
	// usage is shared by the connections of one flow. Both are set by the first request.
	flow  admission.Flow
	usage *admission.Consumer
	// open counts the requests that are not answered yet, and queued those that
	// wait for a window. streams is how many ordinary ones may be open; 0 is any number.
	open, queued atomic.Int32
	streams      int32

	isHTTP1 bool
	// unread is what an HTTP/1.1 response takes of the buffers until it is written.
	unread int64
}

// overStreams reports whether the connection has too many requests open, if some
// that are queued do not count. Those are at most half of the streams that are kept
// for MPS, and let a queue at one producer leave room for requests to others.
func (c *consumer) overStreams(queued int32) bool {
	return c.streams > 0 && c.open.Load()-min(queued, c.streams/16) > c.streams
}

// Share joins the connection to the others of its flow, by its first request.
func (c *consumer) Share(first *sbi.Message) *h2.Share {
	if c.usage == nil {
		agent := first.Header.Get(sbi.HeaderUserAgent)
		c.flow = admission.Flow{Name: c.name, Agent: strings.Clone(agent[:min(len(agent), longestAgent)])}
		c.usage = c.proxy.monitor.Connect(c.flow)
		c.detectCore(first)
	}
	return &c.usage.Buffers
}

// Lagging reports that the connection's reader cannot keep up.
func (c *consumer) Lagging(wait time.Duration) {
	if c.usage != nil {
		c.proxy.monitor.Lagging(c.usage, wait)
	}
}

// longestAgent is how much of a User-Agent tells one consumer from another.
const longestAgent = 256

// close ends what the connection counts for.
func (c *consumer) close() {
	if c.usage != nil {
		c.release()
		c.proxy.monitor.Disconnect(c.flow)
	}
}

func (p *Proxy) newConsumer(conn net.Conn, addr netip.Addr) *consumer {
	c := &consumer{proxy: p, addr: addr}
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
	x := c.proxy.begin(c, &s.Request, s, s.Arrived)
	x.unread, x.headerBytes = s.Refusal, s.HeaderBytes()
	// An NF that exits sends its deregistration, and does not wait for the answer.
	if x.outlivesConsumer = s.Request.Method == http.MethodDelete; x.outlivesConsumer {
		c.proxy.port.deletes.Add(1)
	} else {
		s.OnCancel(x, x.generation)
	}
	x.run(stageClassify)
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
