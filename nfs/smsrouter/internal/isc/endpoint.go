// Package isc is the IP-SM-GW's SIP interface to the CSCFs. sipgo
// parses, frames and retransmits. This package adds what sipgo leaves open: whom to
// trust, where to send, and bounds.
package isc

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/emiago/sipgo/sip"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
)

const (
	// maxMessage is the size of sipgo's read buffer, and so of the largest datagram.
	maxMessage = 32 << 10
	// socketTimeout bounds a dial and a write.
	socketTimeout = 5 * time.Second
	receiveBuffer = 4 << 20
)

// sipgo has these as globals alone. It reads them with no lock, so they cannot be set later,
// when another user agent of the process may be running.
func init() {
	// It would log whole messages, their text included.
	sip.SetDefaultLogger(slog.New(slog.DiscardHandler))
	// It would drop a response over 1,300 bytes, which has no other way to go (RFC 3261 18.2.2).
	sip.UDPMTUSize = maxMessage
}

// Options configure an Endpoint, which owns the sockets.
type Options struct {
	Packets  net.PacketConn
	Listener net.Listener
	// Advertise is our host and port in Via and Contact. Default: the socket's.
	Advertise string
	// NextHop is a host and port. TCP reaches it in place of UDP.
	NextHop string
	TCP     bool
	// Trusted may send requests. With none, the next hop and loopback may.
	Trusted []netip.Prefix
	// AllowTarget says where a URI from a peer may lead, besides the next hop.
	AllowTarget func(netip.Addr) bool
	// Handle answers a request from a trusted peer, on a goroutine of its own.
	Handle func(*Request)

	// Tracer and Registerer may be nil.
	Tracer     siptrace.Tracer
	Logger     *zap.Logger
	Registerer prometheus.Registerer
}

// Endpoint is a SIP user agent on one UDP and one TCP port.
type Endpoint struct {
	options      Options
	local        netip.AddrPort
	parser       *sip.Parser
	transports   *sip.TransportLayer
	transactions *sip.TransactionLayer
	completed    completedTransactions
	dialled      dialledSockets
	nextHop      *hop
	hops         *lru.Cache[string, *hop]

	requests  *prometheus.CounterVec
	exchanges atomic.Uint64
	// lastWarning is a Unix time.
	lastWarning atomic.Int64

	ready   <-chan struct{}
	ctx     context.Context
	stop    context.CancelFunc
	closing sync.RWMutex // orders the start of a handler before the wait in Close
	running sync.WaitGroup
}

// New returns an Endpoint that has not started.
func New(o Options) *Endpoint {
	e := &Endpoint{options: o, local: addrPortOf(o.Packets.LocalAddr()), parser: NewParser(), nextHop: &hop{address: o.NextHop}}
	e.ctx, e.stop = context.WithCancel(context.Background())
	e.hops, _ = lru.New[string, *hop](maxHops) // the size is positive
	e.requests = promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "sbiproxy_ims_sip_requests_total", Help: "SIP requests that the IP-SM-GW received and sent, by their final status.",
	}, []string{"direction", "method", "status"})
	tcp := &sip.TransportTCP{WriteTimeout: socketTimeout, DialerCreate: e.dialer}
	e.transports = sip.NewTransportLayer(net.DefaultResolver, e.parser, nil,
		sip.WithTransportLayerReadFilter(unpad), sip.WithTransportLayerTransports(sip.TransportsConfig{TCP: tcp}))
	e.transports.OnMessage(resetVersion) // before the transaction layer's handler
	e.transactions = sip.NewTransactionLayer(e.transports, sip.WithTransactionLayerTerminateOnConnClose(),
		sip.WithTransactionLayerUnhandledResponseHandler(func(*sip.Response) {}))
	e.transactions.OnRequest(e.serve)
	return e
}

// Start opens both ports until Close. Requests can be sent on return, and those that
// come are handled once ready is closed.
func (e *Endpoint) Start(ready <-chan struct{}) {
	e.ready = ready
	if udp, ok := e.options.Packets.(*net.UDPConn); ok {
		_ = udp.SetReadBuffer(receiveBuffer) // the system's limit may be lower
	}
	e.resolveNextHop()
	e.running.Go(e.followNextHop)
	e.running.Go(func() { _ = e.transports.ServeTCP(newTrustedListener(e)) }) // it ends when the socket closes
	e.servePackets()
}

// servePackets starts a reader of the UDP socket.
func (e *Endpoint) servePackets() {
	reading := make(chan struct{})
	packets := &trustedPackets{PacketConn: e.options.Packets, e: e, reading: sync.OnceFunc(func() { close(reading) }), sources: map[netip.AddrPort]struct{}{}}
	e.running.Go(func() { _ = e.transports.ServeUDP(packets) }) // it ends when ReadFrom fails
	<-reading                                                   // sipgo sends from the socket only once it has begun to read it
}

// Close closes the sockets, and waits for the handlers.
func (e *Endpoint) Close() {
	e.closing.Lock()
	e.stop()
	e.closing.Unlock()
	e.options.Packets.Close()
	e.options.Listener.Close()
	e.transactions.Close()
	e.running.Wait()
	e.transports.Close()
}

// dialer also guards the connection that sipgo opens to the Via of a request whose own has closed.
func (e *Endpoint) dialer(net.Addr) net.Dialer {
	d := net.Dialer{Timeout: socketTimeout, Control: func(_, address string, socket syscall.RawConn) error {
		switch to, err := netip.ParseAddrPort(address); {
		case err != nil || !e.mayReach(to):
			return errForbiddenTarget
		case slices.Contains(e.nextHop.addresses(), to): // it takes what the others cannot
			return nil
		}
		return e.dialled.add(socket)
	}}
	// The CSCF knows us by the address that we listen on.
	if !e.local.Addr().IsUnspecified() {
		d.LocalAddr = &net.TCPAddr{IP: e.local.Addr().AsSlice()}
	}
	return d
}

// NewParser returns sipgo's parser for the fields that a response repeats or that
// frame a message. sipgo ends a line only at CR, so a bare LF in one of them would
// start a field of its own in what we send.
func NewParser() *sip.Parser {
	parsers := map[string]sip.HeaderParser{}
	for _, name := range strings.Fields("via v from f to t call-id i cseq record-route content-type c content-length l") {
		parse := sip.DefaultHeadersParser()[name]
		parsers[name] = func(name []byte, value string) (sip.Header, error) {
			if strings.ContainsFunc(value, func(c rune) bool { return c < ' ' && c != '\t' || c == 0x7f }) {
				return nil, errors.New("a control character in a header field")
			}
			return parse(name, value)
		}
	}
	parser := sip.NewParser(sip.WithHeadersParsers(parsers))
	parser.MaxMessageLength = maxMessage
	return parser
}

// count takes 0 for a request that got no response.
func (e *Endpoint) count(direction string, method sip.RequestMethod, status int) {
	name, code := "other", "none"
	switch method {
	case sip.MESSAGE, sip.REGISTER, sip.SUBSCRIBE, sip.NOTIFY, sip.OPTIONS:
		name = string(method)
	}
	if status != 0 {
		code = strconv.Itoa(min(status, 699))
	}
	e.requests.WithLabelValues(direction, name, code).Inc()
}

// warn logs at most once in ten seconds, since a peer decides how often it is called.
func (e *Endpoint) warn(text string, fields ...zap.Field) {
	if now, last := time.Now().Unix(), e.lastWarning.Load(); now-last >= 10 && e.lastWarning.CompareAndSwap(last, now) {
		e.options.Logger.Warn(text, fields...)
	}
}

// traced returns the start of a hop for a subscriber who is being traced, and else nil.
func (e *Endpoint) traced(subscriber, transport, remote string) *siptrace.Hop {
	if e.options.Tracer == nil || !e.options.Tracer.WantsSIP(subscriber) {
		return nil
	}
	peer, _ := netip.ParseAddrPort(remote)
	return &siptrace.Hop{Subscriber: subscriber, Transport: transport, Local: e.local, Remote: peer, Exchange: e.exchanges.Add(1)}
}

func (e *Endpoint) trace(exchange *siptrace.Hop, sent bool, m sip.Message) {
	if exchange != nil {
		hop := *exchange
		hop.At, hop.Sent, hop.Message = time.Now(), sent, []byte(m.String())
		e.options.Tracer.RecordSIP(hop)
	}
}

func addrPortOf(a net.Addr) (address netip.AddrPort) {
	if ip, ok := a.(interface{ AddrPort() netip.AddrPort }); ok {
		address = ip.AddrPort()
	}
	return netip.AddrPortFrom(address.Addr().Unmap(), address.Port())
}
