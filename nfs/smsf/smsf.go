// Package smsf is an SMSF (TS 29.540). It keeps subscribers' SMS contexts, and
// runs the network's side of CP and RP (TS 24.011) between their phones and the
// service centre.
package smsf

import (
	"cmp"
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

// Options configure an SMSF. A number that is zero takes its default.
type Options struct {
	nfs.Options
	// Reader holds the limits on bodies.
	Reader model.Reader

	// TC1 is the wait for a CP-ACK (default 10 s), after which CP-DATA is sent
	// again, Retransmissions times at most (default 2).
	TC1             time.Duration
	Retransmissions int
	// TR1N is the wait for a phone's report (default 40 s), and TR2N that for
	// the service centre's (default 30 s).
	TR1N, TR2N time.Duration
	// Paging is the wait for the AMF to reach a phone (default 20 s).
	Paging time.Duration
	// DuplicateWindow is how long a submitted message is remembered, so that its
	// repeat is not submitted too (default 10 min).
	DuplicateWindow time.Duration

	// Queue is the most messages that wait for one phone (default 16).
	Queue int
	// MaxTransfers is the most transfers at one time (default 20,000). Those with
	// a priority from 0 to MPS have a quarter more.
	MaxTransfers int
	MPS          sbi.Priority

	// SendCP wraps what goes to the SMS-IWMSC in CP-DATA.
	SendCP bool
	// UDM says whether a UDM decides who may use SMS.
	UDM UDMMode
	// NoUDM, if it reports true, spares UDMAuto the search for a UDM.
	NoUDM func() bool
	// Policy decides for subscribers where there is no UDM. Nil allows all.
	Policy func(supi string) Verdict

	// Notify, if set, is told what a service centre needs to know of phones. It
	// runs outside any store update. Its error fails the phone's or the AMF's
	// request, where there is one to repeat. It may be called before New returns.
	Notify func(ctx context.Context, e Event) error
	// Trace, if set, is told when traceData starts or ends a subscriber's trace.
	Trace func(supi, gpsi string, active bool)
}

// UDMMode says whether a UDM or the local policy decides on subscribers.
type UDMMode uint8

// The modes.
const (
	// UDMAuto leaves it to the policy until a UDM has answered, and from then on is UDMRequired.
	UDMAuto UDMMode = iota
	// UDMRequired serves no subscriber whom a UDM has not allowed.
	UDMRequired
	// UDMNone never calls a UDM.
	UDMNone
)

// Verdict is what the local policy says of a subscriber. Its zero value allows all.
type Verdict struct {
	// Unknown refuses the subscriber with USER_NOT_FOUND.
	Unknown bool
	// BarMO bars sending, and BarMT receiving.
	BarMO, BarMT bool
}

func (o *Options) setDefaults() {
	o.TC1 = cmp.Or(o.TC1, 10*time.Second)
	o.Retransmissions = cmp.Or(o.Retransmissions, 2)
	o.TR1N = cmp.Or(o.TR1N, 40*time.Second)
	o.TR2N = cmp.Or(o.TR2N, 30*time.Second)
	o.Paging = cmp.Or(o.Paging, 20*time.Second)
	o.DuplicateWindow = cmp.Or(o.DuplicateWindow, 10*time.Minute)
	o.Queue = cmp.Or(o.Queue, 16)
	o.MaxTransfers = cmp.Or(o.MaxTransfers, 20_000)
	if o.NoUDM == nil {
		o.NoUDM = func() bool { return false }
	}
	if o.Trace == nil {
		o.Trace = func(string, string, bool) {}
	}
	if o.Policy == nil {
		o.Policy = func(string) Verdict { return Verdict{} }
	}
}

// The features of TS 29.540 6.1.8.
const (
	featureES3XX       = 1
	featurePatchReport = 2
)

var ourFeatures = model.Features(featureES3XX, featurePatchReport)

const causeServiceNotAllowed = "SERVICE_NOT_ALLOWED"

type smsf struct {
	options     Options
	m           *member.Member
	contexts    *member.Table[subscriber]
	submissions *member.Table[submission]
	absences    *member.Table[absence]
	// checks is keyed by SUPI, and its lock is that of the subscriber's registration.
	checks *queue.Queue[registrationCheck]
	sweeps
	phones  *phones
	metrics *metrics
}

// New starts an SMSF.
func New(o Options) nfs.NF {
	o.setDefaults()
	s := &smsf{options: o, m: member.New(sbi.NFTypeSMSF, o.Options)}
	s.contexts = member.NewTable(s.m, member.Spec[subscriber]{
		Name: "contexts", Append: appendSubscriber, Decode: decodeSubscriber, View: s.view,
	})
	s.submissions = member.NewTable(s.m, member.Spec[submission]{
		Name: "submissions", Expires: func(v *submission) time.Time { return time.UnixMilli(v.Expires) },
	})
	s.absences = member.NewTable(s.m, member.Spec[absence]{
		Name: "absences", Expires: func(v *absence) time.Time { return v.Expires },
	})
	s.checks = s.newChecks()
	s.declareSweeps()
	s.phones = newPhones(&s.options, s.m.Clock)
	s.metrics = newMetrics(o.Registerer, s.phones.count)
	nf := s.m.Start(member.Service{Handler: sbi.HandlerFunc(s.serve), ES3XX: s.followsRedirects, CallbackKey: callbackSUPI})
	s.m.Go(s.watchSweeps)
	return nf
}

func (s *smsf) serve(ctx context.Context, req *sbi.Message) *sbi.Message {
	if strings.HasPrefix(req.Path, callbackRoot) {
		return s.callback(ctx, req)
	}
	route := sbi.Classify(req.Method, req.Path)
	switch {
	case route.API != sbi.APISMSF:
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidAPI, "an SMSF serves %s alone", sbi.APISMSF.Name).Response()
	case route.Op == nil:
		return sbi.NoSuchOperation(req.Method, req.Path)
	}
	if err := model.Supi(route.Key).Validate(); err != nil {
		return peers.BadVariable("supi", err)
	}
	if route.Op == sbi.OpUpdateSMSContext {
		return s.patch(ctx, req, route.Key)
	}
	if _, refusal := peers.Query(req, ""); refusal != nil {
		return refusal
	}
	switch route.Op {
	case sbi.OpUplinkSMS:
		return s.uplink(ctx, req, route.Key)
	case sbi.OpSendMTSMS:
		return s.deliver(ctx, req, route.Key)
	case sbi.OpActivate:
		return s.activate(ctx, req, route.Key)
	}
	return s.deactivate(ctx, req, route.Key)
}

// followsRedirects reports whether the consumer has ES3XX. Only an AMF
// negotiates it; send-mt-sms is younger than the feature, which is mandatory.
func (s *smsf) followsRedirects(ctx context.Context, req *sbi.Message) bool {
	route := sbi.Classify(req.Method, req.Path)
	switch route.Op {
	case nil, sbi.OpSendMTSMS:
		return true
	case sbi.OpActivate:
		var data model.UeSmsContextData
		return s.options.Reader.JSON(req, &data) == nil && data.SupportedFeatures.Has(featureES3XX)
	}
	item, err := s.contexts.Get(ctx, route.Key)
	return err == nil && item.Value != nil && item.Value.data().SupportedFeatures.Has(featureES3XX)
}

// within limits a call. The deadline is what the proxy goes by; a clock that was
// given can end the call sooner.
func (s *smsf) within(parent context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(parent, limit)
	if s.options.Clock == nil {
		return ctx, cancel
	}
	timer := s.options.Clock.AfterFunc(limit, cancel)
	return ctx, func() { timer.Stop(); cancel() }
}

func (s *smsf) call(ctx context.Context, limit time.Duration, req *sbi.Message) *sbi.Message {
	ctx, cancel := s.within(ctx, limit)
	defer cancel()
	return s.m.Call(ctx, req)
}

func (s *smsf) plmn() model.PlmnID { return model.PlmnID{Mcc: s.m.MCC, Mnc: s.m.MNC} }

func noContext() *sbi.Problem {
	return sbi.Problemf(http.StatusNotFound, sbi.CauseContextNotFound, "SMS is not activated for this subscriber")
}

func notAllowed(detail string) *sbi.Problem {
	return sbi.Problemf(http.StatusForbidden, causeServiceNotAllowed, "%s", detail)
}
