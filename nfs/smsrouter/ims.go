package smsrouter

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/internal/base/siptrace"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter/internal/isc"
)

// IMSOptions give an IP-SM-GW its SIP side (TS 24.341). A value that is zero takes its
// default; the sockets, Domain and NextHop have none.
type IMSOptions struct {
	// UDP and TCP share a port, and are closed with the NF.
	UDP *net.UDPConn
	TCP net.Listener
	// Advertise is our host and port in Via and Contact (default: those of the sockets).
	Advertise string
	// Domain is the IMS's home domain, and Identity the URI that we assert (default sip:smsc.<Domain>).
	Domain, Identity string
	// UserURI addresses a phone whose identity no REGISTER has given (default sip:{number}@{domain}).
	UserURI string
	// NextHop is the host and port of the CSCF that takes our requests, over TCP if UseTCP is set.
	NextHop string
	UseTCP  bool
	// Trusted may send us requests (default: the next hop and loopback).
	Trusted []netip.Prefix
	// AllowTarget says where a URI from a peer may lead (default: to the next hop alone).
	AllowTarget func(netip.Addr) bool

	// SMSFFirst tries the SMSFs before IMS.
	SMSFFirst bool
	// NoSubscribe does without the reg event.
	NoSubscribe bool
	// Alert tells this node's service centre that a GPSI can take messages again. It is nil
	// where the centre is remote.
	Alert func(ctx context.Context, gpsi string) error
	// NoUDM, if it reports true, keeps the gateway from telling a UDM.
	NoUDM func() bool

	// TR1N is the wait for a phone's report (default 40 s), and TR2N that for the centre's (30 s).
	TR1N, TR2N time.Duration
	// DuplicateWindow is how long a submission is known when it comes again (default 10 min).
	DuplicateWindow time.Duration
	// MaxTransactions bounds the work under way on this node (default 20,000), with a tenth
	// more for MPS. MaxRegistrations bounds the phones that the set knows (default 1,000,000).
	MaxTransactions, MaxRegistrations int

	Tracer siptrace.Tracer
}

func (o *IMSOptions) setDefaults() {
	o.Identity = cmp.Or(o.Identity, "sip:smsc."+o.Domain)
	o.UserURI = strings.ReplaceAll(cmp.Or(o.UserURI, "sip:{number}@{domain}"), "{domain}", o.Domain)
	o.TR1N, o.TR2N = cmp.Or(o.TR1N, 40*time.Second), cmp.Or(o.TR2N, 30*time.Second)
	o.DuplicateWindow = cmp.Or(o.DuplicateWindow, 10*time.Minute)
	o.MaxTransactions, o.MaxRegistrations = cmp.Or(o.MaxTransactions, 20_000), cmp.Or(o.MaxRegistrations, 1_000_000)
	if o.NoUDM == nil {
		o.NoUDM = func() bool { return false }
	}
}

const (
	msisdnPrefix = "msisdn-"
	imsiPrefix   = "imsi-"
	// drainWait is how long a drain waits for phones to answer our last reports.
	drainWait = 5 * time.Second
	drainPoll = 5 * time.Millisecond
)

// ims is the SIP side of an IP-SM-GW.
type ims struct {
	*router
	config   IMSOptions
	endpoint *isc.Endpoint
	// homeNetwork is the MCC and MNC with which our IMSIs begin.
	homeNetwork string

	submissions *boundedTable[submissions]
	transfers   transfers
	lateReports *boundedTable[lateReports]
	registry    registry
	udm         udmQueues

	// active counts the work that MaxTransactions bounds.
	active   atomic.Int64
	messages *prometheus.CounterVec
	// messageFields are in each MESSAGE of ours (TS 24.341 B.6).
	messageFields []sip.Header
}

func newIMS(r *router, config IMSOptions) *ims {
	config.setDefaults()
	g := &ims{router: r, config: config, homeNetwork: r.m.MCC + r.m.MNC, messageFields: []sip.Header{
		sip.NewHeader("P-Asserted-Identity", "<"+config.Identity+">"),
		sip.NewHeader("Accept-Contact", "*;+g.3gpp.smsip;require;explicit"),
		sip.NewHeader("Request-Disposition", "no-fork"),
		sip.NewHeader("Content-Type", isc.MediaSMS),
	}}
	g.endpoint = isc.New(isc.Options{
		Packets: config.UDP, Listener: config.TCP, Advertise: config.Advertise, NextHop: config.NextHop, TCP: config.UseTCP,
		Trusted: config.Trusted, AllowTarget: config.AllowTarget, Handle: g.handle,
		Tracer: config.Tracer, Logger: r.m.Logger, Registerer: r.m.Registerer,
	})
	g.submissions, g.lateReports = newSubmissions(r.m, config.MaxRegistrations), newLateReports(r.m, config.MaxRegistrations)
	g.initRegistry()
	g.initUDM()
	metrics := promauto.With(r.m.Registerer)
	g.messages = metrics.NewCounterVec(prometheus.CounterOpts{
		Name: "sbiproxy_ims_messages_total", Help: "Short messages over IMS, by direction and outcome.",
	}, []string{"direction", "outcome"})
	metrics.NewGaugeFunc(prometheus.GaugeOpts{Name: "sbiproxy_ims_transactions", Help: "Transfers and SIP requests under way."},
		func() float64 { return float64(g.active.Load()) })
	return g
}

var allow = sip.NewHeader("Allow", "MESSAGE, REGISTER, NOTIFY, OPTIONS")

func (g *ims) handle(req *isc.Request) {
	switch req.Method {
	case sip.MESSAGE:
		g.serveMessage(req)
	case sip.REGISTER:
		g.admitted(req, g.serveRegister)
	case sip.NOTIFY:
		g.admitted(req, g.serveNotify)
	case sip.OPTIONS:
		// A CSCF's dispatcher learns from this which nodes of a set take requests.
		if g.m.Draining() {
			req.Refuse(sip.StatusServiceUnavailable, "this node is stopping")
		} else {
			req.Respond(sip.StatusOK, allow, acceptSMS)
		}
	default:
		req.Respond(sip.StatusMethodNotAllowed, allow)
	}
}

// admit takes a place among the active transactions, which the caller gives back.
func (g *ims) admit(mps bool) bool {
	limit := int64(g.config.MaxTransactions)
	if mps {
		limit += (limit + 9) / 10
	}
	if g.active.Add(1) > limit {
		g.active.Add(-1)
		return false
	}
	return true
}

func (g *ims) admitted(req *isc.Request, serve func(*isc.Request)) {
	if _, mps := isc.PriorityLevel(isc.Field(req, "Resource-Priority")); !g.admit(mps) {
		// With no Retry-After, a CSCF goes on sending us MPS requests (RFC 3261 21.5.4).
		req.Refuse(sip.StatusServiceUnavailable, "too many transactions are under way")
		return
	}
	defer g.active.Add(-1)
	serve(req)
}

// fail answers a request that the store kept from being served.
func (g *ims) fail(req *isc.Request, err error) {
	g.m.Logger.Debug("a SIP request failed", zap.String("method", string(req.Method)), zap.Error(err))
	req.Refuse(sip.StatusInternalServerError, "the store is full or cannot be reached", sip.NewHeader("Retry-After", "5"))
}

// message returns a MESSAGE for a phone, through its S-CSCF if that is known.
func (g *ims) message(subscriber, uri string, r *registration, priority sbi.Priority, rpdu []byte, fields ...sip.Header) isc.Outgoing {
	if priority <= g.options.MPS {
		fields = append(fields, sip.NewHeader("Resource-Priority", isc.ResourcePriority(int(priority))))
	}
	return isc.Outgoing{
		Method: sip.MESSAGE, From: g.config.Identity, To: uri, Route: r.route(),
		Fields: append(fields, g.messageFields...), Body: rpdu, Subscriber: subscriber,
	}
}

// uriOf returns the public identity of a number. The registration may be nil.
func (g *ims) uriOf(number string, r *registration) string {
	if r != nil && r.Identity != "" {
		return r.Identity
	}
	return strings.Replace(g.config.UserURI, "{number}", number, 1)
}

func (g *ims) alert(ctx context.Context, subscriber string) error {
	if g.config.Alert == nil {
		return nil
	}
	return g.config.Alert(ctx, subscriber)
}

// gateway is an IP-SM-GW with a SIP side.
type gateway struct {
	nfs.NF
	ims *ims
}

func (g gateway) Drain(ctx context.Context, retire bool) error {
	err := g.NF.Drain(ctx, retire)
	ctx, cancel := context.WithTimeout(ctx, drainWait)
	defer cancel()
	for g.ims.active.Load() > 0 && ctx.Err() == nil {
		clock.Sleep(clock.OrSystem(nil), drainPoll, ctx.Done())
	}
	return err
}

func (g gateway) Close() {
	g.NF.Close()
	g.ims.endpoint.Close()
}
