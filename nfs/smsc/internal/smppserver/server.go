// Package smppserver serves SMPP 3.4 to the service centre's applications. Clause
// numbers are those of the specification's issue 1.2.
package smppserver

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/apps"
)

// Options bound a server. A zero value stands for the default.
type Options struct {
	// MaxBinds is the most binds of one application.
	MaxBinds int
	// Window is the most requests of one bind that may await their responses.
	Window int
}

const (
	// Connections that have not bound are limited in all and for each address,
	// apart from those that have.
	maxUnbound           = 1024
	maxUnboundPerAddress = 64
	acceptPause          = 100 * time.Millisecond
)

// Server is the SMPP port of one node. Any TLS is the listener's.
type Server struct {
	m        *member.Member
	service  *apps.Service
	options  Options
	listener net.Listener
	logins   *loginThrottle
	tickets  *tickets

	mu       sync.Mutex
	sessions map[*session]struct{}
	// unbound counts by address, and in all under the zero address.
	unbound  map[netip.Addr]int
	binds    map[*apps.Application]int
	draining bool

	requests  *prometheus.CounterVec
	bindGauge *prometheus.GaugeVec
}

// New declares the server's table, before m starts.
func New(m *member.Member, service *apps.Service, o Options) *Server {
	o.MaxBinds, o.Window = cmp.Or(o.MaxBinds, 16), cmp.Or(o.Window, 100)
	metrics := promauto.With(m.Registerer)
	return &Server{
		m: m, service: service, options: o, logins: newLoginThrottle(), tickets: newTickets(m),
		sessions: map[*session]struct{}{}, unbound: map[netip.Addr]int{}, binds: map[*apps.Application]int{},
		requests: metrics.NewCounterVec(prometheus.CounterOpts{Name: "sbiproxy_smsc_smpp_requests_total",
			Help: "SMPP requests from applications, by the response and its command_status."}, []string{"response", "status"}),
		bindGauge: metrics.NewGaugeVec(prometheus.GaugeOpts{Name: "sbiproxy_smsc_smpp_binds", Help: "SMPP binds on this node."}, []string{"application"}),
	}
}

// Start serves a listener until Drain, or until the member closes.
func (s *Server) Start(listener net.Listener) {
	s.listener = listener
	context.AfterFunc(s.m.Context(), func() { listener.Close() })
	s.tickets.start()
	s.m.Go(func() {
		for {
			conn, err := listener.Accept()
			if err == nil {
				s.admit(conn)
				continue
			} else if errors.Is(err, net.ErrClosed) {
				return
			}
			s.m.Logger.Warn("the SMPP port cannot accept a connection", zap.Error(err))
			if !clock.Sleep(s.m.Clock, acceptPause, s.m.Context().Done()) {
				return
			}
		}
	})
}

func (s *Server) admit(conn net.Conn) {
	address := clientAddress(conn.RemoteAddr())
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.draining || s.unbound[netip.Addr{}] >= maxUnbound || s.unbound[address] >= maxUnboundPerAddress {
		conn.Close()
		return
	}
	c := newSession(s, conn, address)
	if s.m.Go(c.run) { // or else the member's context has closed the connection
		s.sessions[c] = struct{}{}
		s.countUnbound(address, 1)
	}
}

// clientAddress returns what stands for one client: an IPv4 address, or an IPv6 /64.
func clientAddress(remote net.Addr) netip.Addr {
	tcp, ok := remote.(*net.TCPAddr)
	if !ok {
		return netip.IPv4Unspecified()
	}
	address := tcp.AddrPort().Addr().Unmap()
	return netip.PrefixFrom(address, min(address.BitLen(), 64)).Masked().Addr()
}

func (s *Server) countUnbound(address netip.Addr, change int) {
	s.unbound[netip.Addr{}] += change
	if s.unbound[address] += change; s.unbound[address] == 0 {
		delete(s.unbound, address)
	}
}

// addBind gives a session to an application, unless that has too many.
func (s *Server) addBind(c *session, a *apps.Application) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.draining || s.binds[a] >= s.options.MaxBinds {
		return false
	}
	c.application = a
	s.countUnbound(c.address, -1)
	s.binds[a]++
	s.bindGauge.WithLabelValues(a.ID).Inc()
	return true
}

// remove frees a session's place among the binds, or among the unbound.
func (s *Server) remove(c *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.removed {
		return
	}
	if c.removed = true; c.application == nil {
		s.countUnbound(c.address, -1)
		return
	}
	s.binds[c.application]--
	s.bindGauge.WithLabelValues(c.application.ID).Dec()
}

func (s *Server) forget(c *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, c)
}

// Drain closes the port and unbinds each session once its requests are answered.
// It returns when they have all gone, or when ctx ends.
func (s *Server) Drain(ctx context.Context) {
	if s.listener == nil {
		return
	}
	s.listener.Close()
	s.mu.Lock()
	s.draining = true // from here on no session binds
	sessions := slices.Collect(maps.Keys(s.sessions))
	s.mu.Unlock()
	for _, c := range sessions {
		s.m.Go(c.unbind)
	}
	for _, c := range sessions {
		select {
		case <-c.done:
		case <-ctx.Done():
			return
		}
	}
	s.tickets.closeAll(ctx)
}

// Binds returns the addresses from which an application is bound to this node.
func (s *Server) Binds(a *apps.Application) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	addresses := []string{}
	for session := range s.sessions {
		if session.application == a {
			addresses = append(addresses, session.conn.RemoteAddr().String())
		}
	}
	slices.Sort(addresses)
	return addresses
}
