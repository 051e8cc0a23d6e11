package isc

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	"go.uber.org/zap"
	"golang.org/x/sync/singleflight"

	"github.com/sbiproxy/sbiproxy/internal/base/clock"
)

const (
	maxHops = 256
	// A name is resolved again after addressLifetime, or after resolveRetry if it failed.
	addressLifetime = 30 * time.Second
	resolveRetry    = 2 * time.Second
	resolveTimeout  = 2 * time.Second
	// A hop that left a request unanswered is probed before each further one, for at most suspectFor.
	suspectFor   = 10 * time.Minute
	probeTimeout = 2 * time.Second
)

var (
	errForbiddenTarget = errors.New("the address is not in allowTargets")
	errHopDown         = errors.New("the CSCF does not answer OPTIONS")
)

// hop is a CSCF that we send to.
type hop struct {
	// address is a host and port.
	address  string
	resolved atomic.Pointer[resolution]
	// silences counts the requests and probes that got no response. It picks the address.
	silences atomic.Uint32
	// suspectUntil is a Unix time.
	suspectUntil atomic.Int64
	probes       singleflight.Group
}

type resolution struct {
	destinations []destination
	addresses    []netip.AddrPort
	expires      time.Time
}

type destination struct {
	address string
	// host and port are ours, as this destination sees them.
	host string
	port int
}

func (h *hop) addresses() []netip.AddrPort {
	if r := h.resolved.Load(); r != nil {
		return r.addresses
	}
	return nil
}

func (h *hop) destination() (destination, error) {
	r := h.resolved.Load()
	if r == nil || len(r.destinations) == 0 {
		return destination{}, fmt.Errorf("%s has no address", h.address)
	}
	return r.destinations[h.silences.Load()%uint32(len(r.destinations))], nil
}

func (e *Endpoint) mayReach(to netip.AddrPort) bool {
	to = netip.AddrPortFrom(to.Addr().Unmap(), to.Port())
	return slices.Contains(e.nextHop.addresses(), to) || e.options.AllowTarget != nil && e.options.AllowTarget(to.Addr())
}

// resolve keeps the addresses that are allowed, or the earlier ones if the lookup fails.
func (e *Endpoint) resolve(ctx context.Context, h *hop, allowed func(netip.AddrPort) bool) error {
	ctx, cancel := context.WithTimeout(ctx, resolveTimeout)
	defer cancel()
	host, port, _ := sip.ParseAddr(h.address) // a bad one has no host, and the lookup fails
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	next := resolution{expires: time.Now().Add(addressLifetime)}
	if err != nil {
		if old := h.resolved.Load(); old != nil {
			next = *old
		}
		next.expires = time.Now().Add(resolveRetry)
	}
	for _, ip := range ips {
		to := netip.AddrPortFrom(ip.Unmap(), uint16(port))
		if own := e.local.Addr(); allowed(to) && (own.IsUnspecified() || own.Is4() == to.Addr().Is4()) {
			next.addresses, next.destinations = append(next.addresses, to), append(next.destinations, e.destinationOf(to))
		}
	}
	h.resolved.Store(&next)
	return err
}

func (e *Endpoint) destinationOf(to netip.AddrPort) destination {
	d := destination{to.String(), e.local.Addr().String(), int(e.local.Port())}
	if e.options.Advertise != "" {
		d.host, d.port, _ = sip.ParseAddr(e.options.Advertise) // the settings have checked it
	} else if e.local.Addr().IsUnspecified() {
		// Connecting a UDP socket sends nothing, and names the interface.
		if conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to)); err == nil {
			d.host = addrPortOf(conn.LocalAddr()).Addr().WithZone("").String()
			conn.Close()
		}
	}
	return d
}

func (e *Endpoint) resolveNextHop() {
	if err := e.resolve(e.ctx, e.nextHop, func(netip.AddrPort) bool { return true }); err != nil && e.ctx.Err() == nil {
		e.warn("ims.nextHop cannot be resolved", zap.Error(err))
	}
}

// followNextHop resolves in the background, since each packet is checked against the result.
func (e *Endpoint) followNextHop() {
	for clock.Sleep(clock.OrSystem(nil), time.Until(e.nextHop.resolved.Load().expires), e.ctx.Done()) {
		e.resolveNextHop()
	}
}

// hopOf returns the hop that a peer's URI names, and whether it asks for TCP.
func (e *Endpoint) hopOf(ctx context.Context, text string) (h *hop, tcp bool, err error) {
	var uri sip.Uri
	if err := sip.ParseUri(text, &uri); err != nil || uri.Scheme != "sip" || uri.Host == "" || uri.Port < 0 || uri.Port > 65535 {
		return nil, false, errors.New("the URI names no host that UDP or TCP can reach")
	}
	port := sip.DefaultUdpPort
	if uri.Port != 0 {
		port = uri.Port
	}
	address := net.JoinHostPort(strings.Trim(uri.Host, "[]"), strconv.Itoa(port))
	h, known := e.hops.Get(address)
	if !known {
		h = &hop{address: address}
		e.hops.Add(address, h)
	}
	if r := h.resolved.Load(); r == nil || time.Now().After(r.expires) {
		err = e.resolve(ctx, h, e.mayReach)
	}
	if addresses := h.addresses(); len(addresses) == 0 || !e.mayReach(addresses[0]) {
		return nil, false, errors.Join(err, errForbiddenTarget)
	}
	if transport, ok := uri.UriParams.Get("transport"); ok {
		return h, strings.EqualFold(transport, "tcp"), nil
	}
	return h, e.options.TCP, nil
}

// check fails if a suspect hop is down. Over UDP that is the only way to know that a
// message has surely not arrived, and so may take another way.
func (e *Endpoint) check(h *hop, tcp bool) error {
	if until := h.suspectUntil.Load(); until == 0 || time.Now().Unix() > until {
		return nil
	}
	_, err, _ := h.probes.Do("", func() (any, error) {
		ctx, cancel := context.WithTimeout(e.ctx, probeTimeout)
		defer cancel()
		probe := &Outgoing{Method: sip.OPTIONS, From: "sip:" + product + "@invalid", To: "sip:" + h.address, CallID: NewToken()}
		if _, err := e.exchange(ctx, h, tcp, probe); err != nil {
			return nil, errHopDown
		}
		return nil, nil
	})
	return err
}
