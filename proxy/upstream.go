package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/proxy/internal/admission"
	"github.com/sbiproxy/sbiproxy/proxy/internal/endpoint"
	"github.com/sbiproxy/sbiproxy/routing"
)

// upstream is the proxy's side of one instance.
type upstream struct {
	metrics  *metrics
	endpoint *endpoint.Endpoint
	window   admission.Window
	retries  admission.RetryBudget
	series   seriesCache

	lastOCI, lastLCI atomic.Pointer[parsedReport]
}

func (p *Proxy) newUpstream(spec routing.Spec) routing.Link {
	u := &upstream{metrics: p.metrics, endpoint: p.transport.Endpoint(spec.Root, spec.Guarded)}
	u.series.instance = instanceLabel(spec)
	return u
}

func upstreamOf(m *routing.Member) *upstream { return m.Link().(*upstream) }

const unlistedLabel = "unlisted"

// instanceLabel keeps addresses that a peer named out of the metrics.
func instanceLabel(spec routing.Spec) string {
	switch {
	case spec.Guarded:
		return unlistedLabel
	case spec.ID.Instance == "" && spec.Embedded:
		return "self"
	}
	return cmp.Or(spec.ID.Instance, spec.Root.Authority)
}

// Probe reports whether the peer takes a new connection.
func (u *upstream) Probe(ctx context.Context) error { return u.endpoint.Probe(ctx) }

// Retire closes the connections once the requests under way have ended.
func (u *upstream) Retire() {
	u.endpoint.Retire()
	u.metrics.requests.retire(&u.series)
}

// watchInstances starts the idle checks of the configured instances and next
// hops. It waits for Serve, by when the proxy has its TLS settings.
func (p *Proxy) watchInstances() {
	if !p.options.CheckInstances || !p.port.serving.Load() {
		return
	}
	for _, status := range p.router.Status() {
		if link := status.Link; !status.Discovered && !status.Embedded {
			link.(*upstream).endpoint.Watch(func(err error) { p.router.SetReachable(link, err) })
		}
	}
}

// clientTLS returns the settings for one connection to an https producer.
func (p *Proxy) clientTLS(host string) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if configured := p.peers.Load().ClientTLS; configured != nil {
		config = configured().Clone()
	}
	config.ServerName = host
	if p.departures.Has(compat.CommonNameAsSAN) {
		compat.AcceptCommonName(config)
	}
	return config
}

// DialAllowed connects to an address that a peer has named, if it is within allowTargets.
func (p *Proxy) DialAllowed(ctx context.Context, address string) (net.Conn, error) {
	return p.transport.DialGuarded(ctx, address)
}

// Allows reports whether an address is within allowTargets.
func (p *Proxy) Allows(address netip.AddrPort) bool { return p.transport.Allows(address) }
