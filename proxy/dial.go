package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/compat"
	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

var errNotAllowed = errors.New("the address is not within allowTargets")

const (
	// TS 29.500 5.2.6 asks for at least two connections to a peer.
	leastConns, mostConns = 2, 32
	// mostPending is beyond any window, which is the bound that operators set.
	mostPending = 1 << 16
)

// dialling is the part of the settings that connections to producers are made by.
type dialling struct {
	proxy *Proxy
	allow []netip.Prefix
	dialLimits
}

type dialLimits struct {
	body, headers, dscp     int
	dial, write, idle, ping time.Duration
}

func (p *Proxy) newDialling(s *Settings) *dialling {
	t := &s.Timeouts
	return &dialling{p, s.AllowTargets, dialLimits{s.Limits.Body, s.Limits.Headers, s.Priority.DSCP, t.Dial, t.Write, t.Idle, t.Ping}}
}

func (d *dialling) equal(other *dialling) bool {
	return d.dialLimits == other.dialLimits && slices.Equal(d.allow, other.allow)
}

func (d *dialling) clientOptions(u *upstream, l lane) h2.ClientOptions {
	mps := l&laneMPS != 0
	return h2.ClientOptions{
		Dial:     func(ctx context.Context) (net.Conn, error) { return d.connect(ctx, u.root, u.guarded, mps) },
		MinConns: leastConns, MaxConns: mostConns, MaxPending: mostPending, MaxBody: d.body, MaxHeaderBytes: d.headers,
		Budget: d.proxy.budget, Urgent: mps, Clock: d.proxy.clock, PingInterval: d.ping, WriteTimeout: d.write, IdleTimeout: d.idle,
	}
}

func (d *dialling) connect(ctx context.Context, root sbi.APIRoot, guarded, mps bool) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, d.dial)
	defer cancel()
	conn, err := d.dialer(guarded, mps).DialContext(ctx, "tcp", root.HostPort())
	if err != nil || root.Scheme != "https" {
		return conn, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if configured := d.proxy.peers.Load().ClientTLS; configured != nil {
		config = configured().Clone()
	}
	config.ServerName, config.NextProtos = root.Host(), []string{"h2"}
	if d.proxy.options.Routing.Departures.Has(compat.CommonNameAsSAN) {
		compat.AcceptCommonName(config)
	}
	secured := tls.Client(conn, config)
	if err = secured.HandshakeContext(ctx); err == nil && secured.ConnectionState().NegotiatedProtocol != "h2" {
		err = errors.New("the peer does not offer h2 by ALPN")
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("TLS: %w", err)
	}
	return secured, nil
}

// dialer checks each address as it is dialled, so that no answer from DNS can get round the guard.
func (d *dialling) dialer(guarded, mps bool) *net.Dialer {
	return &net.Dialer{Timeout: d.dial, Control: func(network, address string, socket syscall.RawConn) error {
		if guarded && !d.allows(address) {
			return errNotAllowed
		}
		if mps {
			return mark(socket, network, d.dscp)
		}
		return nil
	}}
}

func (d *dialling) allows(address string) bool {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return false
	}
	addr := target.Addr().Unmap().WithZone("")
	return slices.ContainsFunc(d.allow, func(network netip.Prefix) bool { return network.Contains(addr) }) &&
		!slices.ContainsFunc(d.proxy.options.Forbidden, func(own netip.AddrPort) bool {
			reaches := own.Addr().Unmap() == addr || addr.IsUnspecified() || own.Addr().IsUnspecified() && addr.IsLoopback()
			return own.Port() == target.Port() && reaches
		})
}

// mark sets the DSCP before the handshake, so that the SYN has it too.
func mark(socket syscall.RawConn, network string, dscp int) error {
	level, option := syscall.IPPROTO_IP, syscall.IP_TOS
	if network == "tcp6" {
		level, option = syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS
	}
	return socket.Control(func(fd uintptr) {
		// MPS without its mark is better than MPS that is not sent.
		_ = syscall.SetsockoptInt(int(fd), level, option, dscp<<2)
	})
}

// DialAllowed connects to an address that a peer has named, if it is within allowTargets.
func (p *Proxy) DialAllowed(ctx context.Context, address string) (net.Conn, error) {
	return p.current.Load().dialling.dialer(true, false).DialContext(ctx, "tcp", address)
}

// Allows reports whether an address is within allowTargets.
func (p *Proxy) Allows(address netip.AddrPort) bool {
	return p.current.Load().dialling.allows(address.String())
}
