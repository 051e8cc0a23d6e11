package proxy

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
	"go.uber.org/zap"
	"golang.org/x/net/http2"

	"github.com/sbiproxy/sbiproxy/proxy/internal/h2"
)

// servers holds the two servers of the SBI port, as one version of the settings made them.
type servers struct {
	h2      *h2.Server
	http1   *fasthttp.Server
	streams int
}

func (p *Proxy) newServers(s *Settings) *servers {
	return &servers{streams: s.Limits.Streams, http1: p.newHTTP1Server(s), h2: h2.NewServer(h2.ServerOptions{
		MaxBody: s.Limits.Body, MaxHeaderBytes: s.Limits.Headers, MaxStreams: s.Limits.Streams + (s.Limits.Streams+7)/8,
		Budget: p.budget, Clock: p.clock, ReadTimeout: s.Timeouts.Read, WriteTimeout: s.Timeouts.Write, IdleTimeout: s.Timeouts.Idle,
	})}
}

// port is the listeners and the consumers' connections.
type port struct {
	// stopping is set from the start of a shutdown, and closing once no request is taken.
	serving, stopping, closing atomic.Bool
	// deletes counts the open DELETEs, which may have outlived their connections.
	deletes atomic.Int32

	mu        sync.Mutex
	listeners []net.Listener
	// conns holds the open connections by the address that they come from.
	conns map[netip.Addr]map[*connection]struct{}
	open  int
	// accepting counts the calls of Serve, and served the connections.
	accepting, served sync.WaitGroup
}

// startGrace is how long a shutdown waits for a new connection's first bytes.
const startGrace = 100 * time.Millisecond

type connection struct {
	socket   net.Conn
	addr     netip.Addr
	servers  *servers
	consumer atomic.Pointer[consumer]
	// isHTTP2 is set once the HTTP/2 server has the connection, and busy while an HTTP/1.1 request does.
	isHTTP2, busy atomic.Bool
	// started is set once one of those says which protocol it speaks, or it has ended.
	started atomic.Bool
}

// Serve takes HTTP/2 and HTTP/1.1 connections until Shutdown or Close. The
// listener may be one of crypto/tls that offers both by ALPN.
func (p *Proxy) Serve(listener net.Listener) error {
	if !p.port.listen(listener) {
		return listener.Close()
	}
	defer p.port.accepting.Done()
	p.port.serving.Store(true)
	p.watchInstances()
	for {
		socket, err := listener.Accept()
		switch {
		case err == nil:
			p.accept(socket)
		case p.port.closing.Load():
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // out of descriptors, most likely
			p.log.Warn("cannot accept a connection", zap.Error(err))
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (p *Proxy) accept(socket net.Conn) {
	s := p.current.Load()
	c := &connection{socket: socket, servers: s.servers}
	if remote, err := netip.ParseAddrPort(socket.RemoteAddr().String()); err == nil {
		c.addr = remote.Addr().Unmap().WithZone("")
	}
	if closed := p.port.add(c, s.Limits.Connections); closed != nil {
		p.metrics.refusedConnections.Inc()
		if closed == c {
			socket.Close()
			return
		}
		go closed.socket.Close() // which may wait, with TLS
	}
	go func() {
		defer p.port.remove(c)
		p.serveConnection(c, s)
	}()
}

func (p *Proxy) serveConnection(c *connection, s *settings) {
	defer c.socket.Close()
	defer c.started.Store(true)
	_ = c.socket.SetDeadline(time.Now().Add(s.Timeouts.Read)) // a failure shows in the read
	start, err := readStart(c.socket, s.Limits.Headers)
	if err != nil {
		if _, secured := c.socket.(*tls.Conn); secured && !errors.Is(err, io.EOF) {
			p.log.Info("a TLS connection failed", zap.Stringer("from", c.socket.RemoteAddr()), zap.Error(err))
		}
		return
	}
	from := p.newConsumer(c.socket, c.addr)
	c.consumer.Store(from)
	defer from.close()
	switch {
	case string(start) == http2.ClientPreface:
		_ = c.socket.SetDeadline(time.Time{})
		from.streams = int32(c.servers.streams)
		c.isHTTP2.Store(true)
		c.started.Store(true)
		c.servers.h2.ServeConn(c.socket, from)
	case bytes.Contains(start, []byte(" HTTP/1.")) || len(start) >= s.Limits.Headers:
		from.isHTTP1 = true
		c.busy.Store(true)
		c.started.Store(true)
		_ = c.servers.http1.ServeConn(&http1Conn{Conn: c.socket, unread: start, connection: c, consumer: from})
	default: // RFC 9113 3.4
		framer := http2.NewFramer(c.socket, nil)
		_ = errors.Join(framer.WriteSettings(), framer.WriteGoAway(0, http2.ErrCodeProtocol, []byte("neither HTTP/2 nor HTTP/1.1")))
	}
}

// readStart reads the HTTP/2 preface and no more, or else up to the end of the first line.
func readStart(socket net.Conn, most int) ([]byte, error) {
	start := make([]byte, 0, len(http2.ClientPreface))
	for {
		n, err := socket.Read(start[len(start):cap(start)])
		start = start[:len(start)+n]
		switch isPreface := strings.HasPrefix(http2.ClientPreface, string(start)); {
		case isPreface && len(start) == len(http2.ClientPreface):
			return start, nil
		case err != nil:
			return nil, err
		case isPreface:
		case start[0] < 'A' || start[0] > 'z' || bytes.IndexByte(start, '\n') >= 0 || len(start) >= most:
			return start, nil
		default:
			start = slices.Grow(start, 512)
		}
	}
}

// Shutdown finishes the requests in flight and closes the consumers'
// connections. An MT SMS needs further requests to finish, so the port stays
// open until those under way have their reports. At ctx's end it closes all.
func (p *Proxy) Shutdown(ctx context.Context) error {
	p.port.stopping.Store(true)
	for p.transfers.anyLocal() && ctx.Err() == nil {
		time.Sleep(5 * time.Millisecond)
	}
	if err := p.port.shutdown(ctx); err != nil {
		return err
	}
	for p.port.deletes.Load() > 0 {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		time.Sleep(5 * time.Millisecond)
	}
	return nil
}

func (pt *port) shutdown(ctx context.Context) error {
	conns := pt.stopAccepting()
	// A peer that has only just connected has a request on its way. Closing would
	// leave it not knowing whether that was processed.
	starting := func(c *connection) bool { return !c.started.Load() }
	for limit := time.Now().Add(startGrace); slices.ContainsFunc(conns, starting) && time.Now().Before(limit) && ctx.Err() == nil; {
		time.Sleep(2 * time.Millisecond)
	}
	var stopping sync.WaitGroup
	told := map[*servers]bool{}
	for _, c := range conns {
		if !told[c.servers] {
			told[c.servers] = true
			stopping.Go(func() { _ = c.servers.h2.Shutdown(ctx) }) // ctx tells below whether it ran out
		}
		if !c.isHTTP2.Load() && !c.busy.Load() {
			c.socket.Close()
		}
	}
	ended := make(chan struct{})
	go func() {
		stopping.Wait()
		pt.served.Wait()
		close(ended)
	}()
	select {
	case <-ended:
		return nil
	case <-ctx.Done():
		for _, c := range conns {
			c.socket.Close()
		}
		return ctx.Err()
	}
}

// stopAccepting closes the listeners, and returns every connection that they have accepted.
func (pt *port) stopAccepting() []*connection {
	pt.mu.Lock()
	pt.closing.Store(true)
	listeners := pt.listeners
	pt.listeners = nil
	pt.mu.Unlock()
	for _, listener := range listeners {
		listener.Close()
	}
	pt.accepting.Wait()
	pt.mu.Lock()
	defer pt.mu.Unlock()
	var all []*connection
	for _, conns := range pt.conns {
		all = slices.AppendSeq(all, maps.Keys(conns))
	}
	return all
}

func (pt *port) listen(listener net.Listener) bool {
	pt.mu.Lock()
	defer pt.mu.Unlock()
	if pt.closing.Load() {
		return false
	}
	pt.listeners = append(pt.listeners, listener)
	pt.accepting.Add(1)
	return true
}

// add returns the connection to close where there are too many. That is c, unless
// another address has more than its share: one consumer's leak locks nobody else out.
func (pt *port) add(c *connection, limit int) (excess *connection) {
	pt.mu.Lock()
	defer pt.mu.Unlock()
	if pt.open >= limit {
		var most map[*connection]struct{}
		for _, conns := range pt.conns {
			if len(conns) > max(len(most), len(pt.conns[c.addr])+1) {
				most = conns
			}
		}
		for excess = range most {
			if from := excess.consumer.Load(); from == nil || from.open.Load() == 0 {
				break
			}
		}
		if excess == nil {
			return c
		}
		pt.forget(excess)
	}
	if pt.conns == nil {
		pt.conns = map[netip.Addr]map[*connection]struct{}{}
	}
	if pt.conns[c.addr] == nil {
		pt.conns[c.addr] = map[*connection]struct{}{}
	}
	pt.conns[c.addr][c] = struct{}{}
	pt.open++
	pt.served.Add(1)
	return excess
}

func (pt *port) remove(c *connection) {
	pt.mu.Lock()
	defer pt.mu.Unlock()
	pt.forget(c)
	pt.served.Done()
}

func (pt *port) forget(c *connection) {
	conns := pt.conns[c.addr]
	if _, open := conns[c]; open {
		pt.open--
		if delete(conns, c); len(conns) == 0 {
			delete(pt.conns, c.addr)
		}
	}
}

func (pt *port) count() int {
	pt.mu.Lock()
	defer pt.mu.Unlock()
	return pt.open
}
