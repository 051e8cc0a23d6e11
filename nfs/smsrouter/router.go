// Package smsrouter is an SMS Router or an IP-SM-GW (TS 29.577). The UDM tells
// it which SMSFs serve a subscriber, and it forwards that subscriber's
// messages to them. The IP-SM-GW also carries SMS over IMS, in both directions.
//
// Importing it sets two globals of github.com/emiago/sipgo: the default logger, which it
// silences because sipgo logs whole messages, and UDPMTUSize.
package smsrouter

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// Options configure an SMS Router or an IP-SM-GW. A time that is zero takes its default.
type Options struct {
	nfs.Options
	// Reader holds the limits on bodies.
	Reader model.Reader

	// Lifetime is how long routing information is kept after the UDM last gave
	// it, at the least (default 24 h). The API has no way to delete it.
	Lifetime time.Duration
	// MinDeliveryTime and RecommendedDeliveryTime are the IP-SM-GW's guidance,
	// from 30 s to 10 min (defaults 1 min and 2 min).
	MinDeliveryTime, RecommendedDeliveryTime time.Duration
	// SendCP wraps what goes to the SMSF in CP-DATA.
	SendCP bool
	// MPS is the last priority that counts as MPS.
	MPS sbi.Priority
	// IMS, if set, gives an IP-SM-GW its SIP side. An SMS Router has none.
	IMS *IMSOptions
}

type router struct {
	options  Options
	api      *sbi.API
	m        *member.Member
	routes   *member.Table[route]
	forwards *prometheus.CounterVec
	domains  domainSelection
	// ims is one of the domains, or nil.
	ims *ims
}

// New starts an SMS Router.
func New(o Options) nfs.NF { return start(sbi.APIRouter, o) }

// NewIPSMGW starts an IP-SM-GW.
func NewIPSMGW(o Options) nfs.NF { return start(sbi.APIIPSMGW, o) }

func start(api *sbi.API, o Options) nfs.NF {
	o.Lifetime = cmp.Or(o.Lifetime, 24*time.Hour)
	o.MinDeliveryTime = cmp.Or(o.MinDeliveryTime, time.Minute)
	o.RecommendedDeliveryTime = cmp.Or(o.RecommendedDeliveryTime, 2*time.Minute)
	r := &router{options: o, api: api, m: member.New(api.NFType, o.Options)}
	r.routes = member.NewTable(r.m, member.Spec[route]{
		Name:    "routes",
		Expires: func(v *route) time.Time { return v.Expires },
		View:    func(v *route) any { return v },
	})
	r.forwards = promauto.With(o.Registerer).NewCounterVec(prometheus.CounterOpts{
		Name: "sbiproxy_smsrouter_forwards_total", Help: "Messages that an SMS Router or IP-SM-GW was given, by outcome.",
		ConstLabels: prometheus.Labels{"nf_type": api.NFType},
	}, []string{"outcome"})
	// Both APIs are younger than ES3XX, and have 307 and 308 with no feature to negotiate.
	followsRedirects := func(context.Context, *sbi.Message) bool { return true }
	service := member.Service{Handler: sbi.HandlerFunc(r.serve), ES3XX: followsRedirects}
	if r.domains.preferred = []domain{smsfDomain{r}}; o.IMS == nil || api != sbi.APIIPSMGW {
		return r.m.Start(service)
	}
	r.ims = newIMS(r, *o.IMS)
	if r.domains = selectAmong(r.ims, smsfDomain{r}); o.IMS.SMSFFirst {
		slices.Reverse(r.domains.preferred)
	}
	// Timers that are due need the SIP side, and its requests need a member that has started.
	started := make(chan struct{})
	r.ims.endpoint.Start(started)
	defer close(started)
	return gateway{r.m.Start(service), r.ims}
}

func (r *router) serve(ctx context.Context, req *sbi.Message) *sbi.Message {
	target := sbi.Classify(req.Method, req.Path)
	switch {
	case target.API != r.api:
		return sbi.Problemf(http.StatusBadRequest, sbi.CauseInvalidAPI, "this %s serves %s alone", r.api.NFType, r.api.Name).Response()
	case target.Op == nil:
		return sbi.NoSuchOperation(req.Method, req.Path)
	}
	if _, refusal := peers.Query(req, ""); refusal != nil {
		return refusal
	}
	if err := model.Gpsi(target.Key).Validate(); err != nil {
		return peers.BadVariable("gpsi", err)
	}
	if target.Op.Effect == sbi.CreatesContext {
		return r.routingInfo(ctx, req, target)
	}
	entry, started := journal.Entry{Direction: journal.MT, GPSI: target.Key}, r.m.Clock.Now()
	a := r.forward(ctx, req, &entry)
	if a.outcome != "" {
		r.forwards.WithLabelValues(a.outcome).Inc()
		entry.Outcome, entry.Detail, entry.Took = a.outcome, a.detail(), r.m.Clock.Now().Sub(started)
		r.m.Record(entry)
	}
	return a.resp
}
