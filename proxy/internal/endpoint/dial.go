package endpoint

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"
)

// attemptDelay is the head start of each address over the next (RFC 8305 5).
const attemptDelay = 250 * time.Millisecond

// connect returns a socket that is ready for HTTP/2's preface, from the first address that gives one.
func (e *Endpoint) connect(c *conn) (net.Conn, netip.Addr, error) {
	ctx, cancel := context.WithTimeout(e.transport.dials, c.settings.Dial)
	defer cancel()
	addrs, err := e.addressesFor(ctx, c)
	if err != nil {
		return nil, netip.Addr{}, err
	}
	type attempt struct {
		index  int
		socket net.Conn
		err    error
	}
	attempts := make(chan attempt, len(addrs))
	delay := min(attemptDelay, c.settings.Dial/time.Duration(2*len(addrs)))
	var won attempt
	for started, ended := 0, 0; ended < started || won.socket == nil && started < len(addrs); {
		var startNext <-chan time.Time
		if i := started; won.socket == nil && i < len(addrs) {
			started, startNext = started+1, time.After(delay)
			go func() {
				socket, err := e.open(ctx, c, addrs[i])
				attempts <- attempt{i, socket, err}
			}()
		}
		select {
		case <-startNext:
		case a := <-attempts:
			switch ended++; {
			case a.err != nil:
				err = cmp.Or(err, a.err)
			case won.socket != nil:
				a.socket.Close()
			default:
				won = a
				cancel()
			}
		}
	}
	if won.socket == nil {
		return nil, netip.Addr{}, err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, addr := range addrs[:won.index] {
		e.markFailed(addr)
	}
	return won.socket, addrs[won.index], nil
}

func (e *Endpoint) open(ctx context.Context, c *conn, addr netip.Addr) (net.Conn, error) {
	o := &e.transport.options
	dialer := &net.Dialer{Control: func(network, _ string, socket syscall.RawConn) error {
		return socket.Control(func(fd uintptr) {
			limitUnacknowledged(int(fd), c.settings.Write)
			if c.pool.class&MPS != 0 {
				mark(int(fd), network, c.settings.DSCP)
			}
		})
	}}
	socket, err := o.Dial(ctx, dialer, netip.AddrPortFrom(addr, e.port))
	if err != nil || !e.secure {
		return socket, err
	}
	config := o.TLS(e.host)
	config.NextProtos = []string{"h2"}
	// An abandoned handshake ends in a reset. After a FIN, a slow peer's writes would
	// raise SIGPIPE, which kills an NF of Open5GS 2.7.0.
	setLinger(socket, 0)
	secured := tls.Client(socket, config)
	if err = secured.HandshakeContext(ctx); err == nil && secured.ConnectionState().NegotiatedProtocol != "h2" {
		err = errors.New("the peer does not offer h2 by ALPN")
	}
	if err != nil {
		socket.Close()
		return nil, fmt.Errorf("TLS: %w", err)
	}
	setLinger(socket, -1)
	return secured, nil
}

func setLinger(socket net.Conn, seconds int) {
	if tcp, ok := socket.(*net.TCPConn); ok {
		_ = tcp.SetLinger(seconds) // it fails only on a socket that is closed already
	}
}

// mark sets the DSCP before the handshake, so that the SYN has it too.
func mark(fd int, network string, dscp int) {
	level, option := syscall.IPPROTO_IP, syscall.IP_TOS
	if network == "tcp6" {
		level, option = syscall.IPPROTO_IPV6, syscall.IPV6_TCLASS
	}
	_ = syscall.SetsockoptInt(fd, level, option, dscp<<2) // MPS without its mark is better than MPS that is not sent
}

// Allows reports whether a guarded peer may be dialled at an address.
func (t *Transport) Allows(address netip.AddrPort) bool { return t.allows(t.settings.Load(), address) }

func (t *Transport) allows(s *Settings, target netip.AddrPort) bool {
	addr := target.Addr().Unmap().WithZone("")
	return slices.ContainsFunc(s.Allow, func(network netip.Prefix) bool { return network.Contains(addr) }) &&
		!slices.ContainsFunc(t.options.Forbidden, func(own netip.AddrPort) bool {
			reaches := own.Addr().Unmap() == addr || addr.IsUnspecified() || own.Addr().IsUnspecified() && addr.IsLoopback()
			return own.Port() == target.Port() && reaches
		})
}

// DialGuarded connects to a host and port for a caller that speaks its own
// protocol. It checks each address as it is dialled, so that no answer from DNS can get round the guard.
func (t *Transport) DialGuarded(ctx context.Context, address string) (net.Conn, error) {
	s := t.settings.Load()
	dialer := net.Dialer{Timeout: s.Dial, Control: func(_, address string, _ syscall.RawConn) error {
		if target, err := netip.ParseAddrPort(address); err != nil || !t.allows(s, target) {
			return ErrNotAllowed
		}
		return nil
	}}
	return dialer.DialContext(ctx, "tcp", address)
}
