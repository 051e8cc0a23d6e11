package nftest

import (
	"context"
	"net"
	"sync"
	"syscall"
)

// Network is made of pipes, so that a test can run in a synctest bubble. Its zero
// value is ready for use.
type Network struct {
	mu    sync.Mutex
	ports map[string]*port
}

type port struct {
	net.TCPAddr
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

// Listen opens a port with a loopback address of its own.
func (n *Network) Listen() net.Listener {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := &port{TCPAddr: net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: len(n.ports) + 1}, conns: make(chan net.Conn), closed: make(chan struct{})}
	if n.ports == nil {
		n.ports = map[string]*port{}
	}
	n.ports[p.String()] = p
	return p
}

// Dial connects to a port.
func (n *Network) Dial(_ context.Context, address string) (net.Conn, error) {
	n.mu.Lock()
	p := n.ports[address]
	n.mu.Unlock()
	if p == nil {
		return nil, syscall.ECONNREFUSED
	}
	near, far := net.Pipe()
	select {
	case p.conns <- far:
		return near, nil
	case <-p.closed:
		return nil, syscall.ECONNREFUSED
	}
}

func (p *port) Accept() (net.Conn, error) {
	select {
	case conn := <-p.conns:
		return conn, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *port) Addr() net.Addr { return &p.TCPAddr }

func (p *port) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}
