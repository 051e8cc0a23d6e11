package isc

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

// sipgo keeps state for each source and transaction, so only trusted peers reach
// it. The others are refused here, with none. A connection that we have opened does not
// pass here, so serve checks again.

const (
	maxConnections          = 1024
	maxUntrustedConnections = 16
	maxDialled              = 256
	maxSources              = 4096
	acceptPause             = 50 * time.Millisecond
	// handoverTime lets the requests that a reader has passed on find its entries.
	handoverTime = time.Second
)

func (e *Endpoint) trusts(peer netip.Addr) bool {
	if len(e.options.Trusted) > 0 {
		return slices.ContainsFunc(e.options.Trusted, func(p netip.Prefix) bool { return p.Contains(peer.WithZone("")) })
	}
	return peer.IsLoopback() || slices.ContainsFunc(e.nextHop.addresses(), func(a netip.AddrPort) bool { return a.Addr() == peer })
}

// trustsSource takes a host and port.
func (e *Endpoint) trustsSource(source string) bool {
	peer, err := netip.ParseAddrPort(source)
	return err == nil && e.trusts(peer.Addr().Unmap())
}

func (e *Endpoint) warnUntrusted(peer string) {
	e.warn("a SIP request was refused; if it came from a CSCF, add that to ims.trusted", zap.String("peer", peer))
}

// forbid returns the 403 for an untrusted peer's request, and nil for any other message.
func (e *Endpoint) forbid(m sip.Message, from net.Addr) []byte {
	req, ok := m.(*sip.Request)
	if !ok || req.IsAck() || req.Via() == nil {
		return nil
	}
	e.count("in", req.Method, sip.StatusForbidden)
	e.warnUntrusted(from.String())
	req.SetSource(from.String())
	resetVersion(req)
	return []byte(newResponse(req, sip.StatusForbidden).String())
}

type trustedPackets struct {
	net.PacketConn
	e       *Endpoint
	reading func()
	sources map[netip.AddrPort]struct{}
}

// ReadFrom fails only to stop sipgo's reader: when the socket has closed, or when
// another has taken over, since sipgo remembers each source until its reader stops.
func (c *trustedPackets) ReadFrom(b []byte) (int, net.Addr, error) {
	if c.reading(); len(c.sources) == maxSources {
		c.e.servePackets()
		clock.Sleep(clock.OrSystem(nil), handoverTime, c.e.ctx.Done())
		return 0, nil, net.ErrClosed
	}
	for {
		n, from, err := c.PacketConn.ReadFrom(b)
		switch {
		case errors.Is(err, net.ErrClosed):
			return 0, nil, err
		case err != nil:
			time.Sleep(acceptPause)
		case c.e.trusts(addrPortOf(from).Addr()):
			c.sources[addrPortOf(from)] = struct{}{}
			return n, from, nil
		default:
			if m, err := c.e.parser.ParseSIP(b[:n]); err == nil {
				if refusal := c.e.forbid(m, from); refusal != nil {
					_, _ = c.WriteTo(refusal, from) // the peer repeats its request
				}
			}
		}
	}
}

type trustedListener struct {
	net.Listener
	e                  *Endpoint
	trusted, untrusted chan struct{}
}

func newTrustedListener(e *Endpoint) *trustedListener {
	return &trustedListener{e.options.Listener, e, make(chan struct{}, maxConnections), make(chan struct{}, maxUntrustedConnections)}
}

// Accept fails only once the socket has closed, since sipgo stops at any error.
func (l *trustedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		} else if err != nil {
			time.Sleep(acceptPause)
			continue
		}
		slots := l.untrusted
		if l.e.trusts(addrPortOf(conn.RemoteAddr()).Addr()) {
			slots = l.trusted
		}
		select {
		case slots <- struct{}{}:
		default:
			conn.Close()
			continue
		}
		counted := &countedConn{conn, sync.OnceFunc(func() { <-slots })}
		if slots == l.trusted {
			return paddedConn{counted}, nil
		}
		l.e.running.Go(func() { l.refuse(counted) })
	}
}

// refuse answers the first request of a connection, and closes it.
func (l *trustedListener) refuse(conn net.Conn) {
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Second)) // a read on a closed connection fails by itself
	stream, chunk := l.e.parser.NewSIPStream(), make([]byte, 2048)
	defer stream.Close()
	for {
		n, err := conn.Read(chunk)
		if err != nil {
			return
		}
		_, _ = stream.Write(chunk[:n]) // it only appends
		m, _, err := stream.ParseNext()
		if err == nil {
			_, _ = conn.Write(l.e.forbid(m, conn.RemoteAddr())) // it is closed either way
		}
		if !errors.Is(err, io.ErrUnexpectedEOF) {
			return
		}
	}
}

type countedConn struct {
	net.Conn
	release func()
}

func (c *countedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

var errTooManyDialled = errors.New("too many connections to CSCFs are open")

// dialledSockets bounds the connections that we open. sipgo keeps one for each address
// until the peer closes it, and does not say when that is.
type dialledSockets struct {
	mu      sync.Mutex
	sockets []syscall.RawConn
}

func (d *dialledSockets) add(socket syscall.RawConn) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	isClosed := func(s syscall.RawConn) bool { return s.Control(func(uintptr) {}) != nil }
	if d.sockets = slices.DeleteFunc(d.sockets, isClosed); len(d.sockets) == maxDialled {
		return errTooManyDialled
	}
	d.sockets = append(d.sockets, socket)
	return nil
}
