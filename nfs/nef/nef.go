// Package nef is the part of an NEF that carries non-IP data: Nnef_SMContext and
// Nnef_SMService toward the core (TS 29.541), and the 3gpp-nidd API toward
// applications (TS 29.122 5.6).
//
// All state is in the store, so any member of a set serves any request, and an
// idle context costs no goroutine and no timer.
package nef

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
)

// Options configure an NEF. A zero value stands for the default.
type Options struct {
	nfs.Options

	// Listener is the port of the 3gpp-nidd API, which the NEF serves until it
	// closes. Off loopback it needs Applications.
	Listener net.Listener
	// ApplicationAPIRoot starts the URIs of that API's resources. Default: the
	// scheme and Host of the request that creates a configuration.
	ApplicationAPIRoot sbi.APIRoot
	// Applications may use the API. With none, anyone on this machine may.
	Applications []Application

	// UDM says whether a UDM authorizes configurations and reports reachability.
	UDM UDMPolicy
	// APNRateControls has one entry at most for each DNN.
	APNRateControls []APNRateControl

	// Dial connects to applications, and refuses those that may not be reached.
	// Default: loopback addresses only.
	Dial func(ctx context.Context, hostPort string) (net.Conn, error)
	// CheckDestination, if set, refuses a notificationDestination at the time
	// that it is handed in. It is a courtesy: Dial is the guard.
	CheckDestination func(origin sbi.APIRoot) error
	// TLS is for https notification destinations. Default: the system's roots.
	TLS *tls.Config

	// Reader bounds the bodies that are read.
	Reader model.Reader
	Limits
}

// UDMPolicy says what an NEF expects of a UDM.
type UDMPolicy string

const (
	// UDMAuto, the default, uses each service where a UDM offers it. An application
	// with no DNN and no Snssai is refused only by a verdict that depends on neither.
	UDMAuto UDMPolicy = "auto"
	// UDMRequired accepts no configuration that a UDM has not authorized.
	UDMRequired UDMPolicy = "required"
	// UDMNone asks a UDM for nothing but a subscriber's GPSIs.
	UDMNone UDMPolicy = "none"
)

// Limits bound what an NEF keeps and how long it waits.
type Limits struct {
	// MaxPacketSize is in bytes, for both directions (default 1,358).
	MaxPacketSize int
	// MaxBuffered bounds the downlink packets that wait for one device or group (default 32).
	MaxBuffered int
	// MaxLatency is the longest that one waits, and the default of maximumLatency (default 24 h).
	MaxLatency time.Duration
	// MaxPending bounds the uplink packets of one device that wait for its application,
	// and apart from them the results of its downlink packets (default 256).
	MaxPending int
	// GiveUpAfter is how long one of them is retried (default 7 days).
	GiveUpAfter time.Duration
	// MaxGroupSize bounds the devices that one group delivery goes to (default 1,000).
	MaxGroupSize int
	// NotifyTimeout and DeliverTimeout bound a call to an application and to an SMF
	// (defaults 5 s and 15 s).
	NotifyTimeout, DeliverTimeout time.Duration
}

func (l Limits) orDefaults() Limits {
	return Limits{
		MaxPacketSize:  cmp.Or(l.MaxPacketSize, 1358),
		MaxBuffered:    cmp.Or(l.MaxBuffered, 32),
		MaxLatency:     cmp.Or(l.MaxLatency, 24*time.Hour),
		MaxPending:     cmp.Or(l.MaxPending, 256),
		GiveUpAfter:    cmp.Or(l.GiveUpAfter, 7*24*time.Hour),
		MaxGroupSize:   cmp.Or(l.MaxGroupSize, 1000),
		NotifyTimeout:  cmp.Or(l.NotifyTimeout, 5*time.Second),
		DeliverTimeout: cmp.Or(l.DeliverTimeout, 15*time.Second),
	}
}

// running names the embedded field, which would otherwise be exported.
type running = nfs.NF

// NEF is a running NEF. It is an nfs.NF. Drain leaves the applications' port open, and
// Close finishes their requests for as long as the context of an earlier Drain lasts.
type NEF struct {
	running

	m                *member.Member
	limits           Limits
	reader           model.Reader
	checkDestination func(sbi.APIRoot) error
	// applications has the most specific first.
	applications []Application
	byID         map[string]*Application
	apnRates     map[string]APNRateControl
	udm          UDMPolicy
	// udmAuthorizes is set once a UDM has shown that it offers Nudm_NIDDAuthorisation.
	udmAuthorizes atomic.Bool

	devices       *member.Table[device]
	subscribers   *member.Table[subscriber]
	members       *member.Table[groupMember]
	memberResults *member.Table[memberResult]
	scsAsIDs      *member.Table[scsAsList]
	queues

	notifier *northbound.Client
	metrics  metrics
}

// New starts an NEF.
func New(o Options) (*NEF, error) {
	n := &NEF{m: member.New(sbi.NFTypeNEF, o.Options), limits: o.orDefaults(), reader: o.Reader, checkDestination: o.CheckDestination,
		applications: slices.Clone(o.Applications), byID: map[string]*Application{}, apnRates: map[string]APNRateControl{}, udm: o.UDM}
	for _, rate := range o.APNRateControls {
		if rate.Period < time.Second || rate.Uplink < 0 || rate.Downlink < 0 {
			return nil, fmt.Errorf("the APN rate control of %q needs a period of a second or more, and no negative rate", rate.DNN)
		}
		n.apnRates[networkIdentifier(rate.DNN)] = rate
	}
	slices.SortStableFunc(n.applications, func(a, b Application) int { return b.specificity() - a.specificity() })
	for i := range n.applications {
		a := &n.applications[i]
		if !validApplicationID(a.ID) || a.Token == "" || n.byID[a.ID] != nil {
			return nil, fmt.Errorf("application %q needs a valid ID of its own and a token", a.ID)
		}
		n.byID[a.ID] = a
	}
	if o.Listener != nil && len(o.Applications) == 0 && !northbound.IsLoopback(o.Listener.Addr().String()) {
		return nil, errors.New("the 3gpp-nidd API is not on loopback, so it needs applications with credentials")
	}
	n.metrics = newMetrics(o.Registerer)
	n.notifier = northbound.NewClient(n.m.Context(), o.Dial, o.TLS)
	n.devices = member.NewTable(n.m, member.Spec[device]{Name: devicesCollection, Format: deviceFormat, Migrate: n.migrateDevice,
		Expires: (*device).expires, View: viewOf})
	n.subscribers = member.NewTable(n.m, member.Spec[subscriber]{Name: "subscribers", View: func(s *subscriber) any { return s }})
	n.members = member.NewTable(n.m, member.Spec[groupMember]{Name: "members"})
	n.memberResults = member.NewTable(n.m, member.Spec[memberResult]{Name: "member-results", Expires: func(m *memberResult) time.Time { return m.Expires.time() }})
	n.scsAsIDs = member.NewTable(n.m, member.Spec[scsAsList]{Name: "guests"})
	n.makeQueues()
	api := &api{n, o.ApplicationAPIRoot}
	port := northbound.NewServer(n.m, "3gpp-nidd", api.serve, n.metrics.api)
	n.running = port.Start(n.m.Start(member.Service{Handler: sbi.HandlerFunc(n.serve)}), o.Listener)
	return n, nil
}

func (n *NEF) serve(ctx context.Context, req *sbi.Message) *sbi.Message {
	ctx = member.WithReadCache(ctx)
	var resp *sbi.Message
	var err error
	switch route := sbi.Classify(req.Method, req.Path); route.Op {
	case sbi.OpDeliverUplink:
		resp, err = n.deliverUplink(ctx, route.Key, req)
	case sbi.OpCreateSMContext:
		resp, err = n.createContext(ctx, req)
	case sbi.OpUpdateSMContext:
		resp, err = n.updateContext(ctx, route.Key, req)
	case sbi.OpReleaseSMContext:
		resp, err = n.releaseContext(ctx, route.Key, req)
	case sbi.OpNEFSendSMS:
		resp, err = n.deliverSMS(ctx, route.Key, req)
	default:
		if route.Service != callbackService {
			return sbi.NoSuchOperation(req.Method, req.Path)
		}
		resp, err = n.serveCallback(ctx, req)
	}
	if err != nil {
		return n.m.Fail(req, err)
	}
	return resp
}

func (n *NEF) now() instant { return instantOf(n.m.Clock.Now()) }

// Causes of TS 29.541 6.1.7.3 and TS 29.122 5.6.5.3.
const (
	causeUserUnknown         = "USER_UNKNOWN"
	causeNoConfiguration     = "NIDD_CONFIGURATION_NOT_AVAILABLE"
	causeQuotaExceeded       = "QUOTA_EXCEEDED"
	causeDataTooLarge        = "DATA_TOO_LARGE"
	causeOperationProhibited = "OPERATION_PROHIBITED"
	causeAlreadyDelivered    = "ALREADY_DELIVERED"
	causeSending             = "SENDING"
	causeNotReachable        = "TEMPORARILY_NOT_REACHABLE"
	causeNextHop             = "NEXT_HOP"
	causeTimeout             = "TIMEOUT"
	causeNoPDNConnection     = "NO_PDN_CONNECTION"
	causeRateLimit           = northbound.CauseRateLimit
)

func noContent() *sbi.Message { return &sbi.Message{Status: http.StatusNoContent} }
