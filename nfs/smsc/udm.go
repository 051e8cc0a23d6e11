package smsc

import (
	"context"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
	"github.com/sbiproxy/sbiproxy/nfs/smsc/internal/message"
)

const (
	// udmTimeout leaves a sender's TR2N time for a query about each form of a number.
	udmTimeout = 5 * time.Second
	// udmPause is how long a UDM that lacks a service is not asked for it, and
	// udmFaultPause the same for one that has not answered.
	udmPause      = time.Minute
	udmFaultPause = 5 * time.Second
	// A sender's number is kept for translationLifetime.
	translationLifetime = time.Minute
	maxTranslations     = 65_536
)

const (
	causeNotAllowed     = "SERVICE_NOT_ALLOWED"
	causeNotProvisioned = "SERVICE_NOT_PROVISIONED"
)

// udm makes the centre's calls to the UDM.
type udm struct {
	m       *member.Member
	options *Options
	// These are the Unix times in milliseconds before which a service is not asked.
	// They are 0 until its first pause, which alone is logged.
	routingPaused, eventsPaused atomic.Int64
	translations                *lru.Cache[string, translation]
}

type translation struct {
	number  string
	expires time.Time
}

func newUDM(m *member.Member, o *Options) *udm {
	translations, _ := lru.New[string, translation](maxTranslations) // the size is positive
	return &udm{m: m, options: o, translations: translations}
}

func (u *udm) call(ctx context.Context, req *sbi.Message) *sbi.Message {
	ctx, cancel := context.WithTimeout(ctx, udmTimeout)
	defer cancel()
	return u.m.Call(ctx, req)
}

func (u *udm) isPaused(until *atomic.Int64) bool { return u.m.Clock.Now().UnixMilli() < until.Load() }

// pause spares a service after an answer that says nothing about the subscriber.
func (u *udm) pause(until *atomic.Int64, service string, resp *sbi.Message) {
	switch {
	case resp.Status == http.StatusGatewayTimeout:
		until.Store(u.m.Clock.Now().Add(udmFaultPause).UnixMilli())
	case peers.NotOffered(resp) && resp.Status != http.StatusNotFound && !peers.NoneKnown(resp):
		if until.Swap(u.m.Clock.Now().Add(udmPause).UnixMilli()) == 0 {
			u.m.Logger.Info("the UDM does not offer a service, so the service centre does without",
				zap.String("service", service), zap.Int("status", resp.Status))
		}
	}
}

// routingInfo is a RoutingInfoSmResponse (TS 29.503 6.2.6.2.26), with the attributes that are used.
type routingInfo struct {
	SUPI        model.Supi `json:"supi"`
	SMSF3GPP    *smsfInfo  `json:"smsf3Gpp"`
	SMSFNon3GPP *smsfInfo  `json:"smsfNon3Gpp"`
	Router      *struct {
		InstanceID model.NfInstanceID `json:"nfInstanceId"`
		FQDN       model.Fqdn         `json:"routerFqdn"`
		IPv4       model.Ipv4Addr     `json:"routerIpv4"`
		IPv6       model.Ipv6Addr     `json:"routerIpv6"`
	} `json:"smsRouter"`
	Gateway *struct {
		Registration struct {
			InstanceID model.NfInstanceID `json:"nfInstanceId"`
			FQDN       model.Fqdn         `json:"ipsmgwFqdn"`
			IPv4       model.Ipv4Addr     `json:"ipsmgwIpv4"`
			IPv6       model.Ipv6Addr     `json:"ipsmgwIpv6"`
		} `json:"ipSmGwRegistration"`
	} `json:"ipSmGw"`
	MPS bool `json:"mpsMsgIndication"`
}

type smsfInfo struct {
	InstanceID model.NfInstanceID `json:"smsfInstanceId" check:"required"`
	SetID      string             `json:"smsfSetId"`
	PLMN       *model.PlmnID      `json:"plmnId"`
}

// route asks the way to a number (TS 29.503 5.3.2.13). A route with no targets
// is that of an absent phone. The error is ErrUnknownNumber, ErrBarred,
// ErrNoLookup, or errNoRouting where no UDM has the service.
func (u *udm) route(ctx context.Context, number string, origin sbi.Header) (route, error) {
	gpsi := msisdnPrefix + number
	req := model.NewRequest(http.MethodPost, "/nudm-uecm/v1/"+gpsi+"/registrations/send-routing-info-sm", &struct{}{})
	resp := u.call(ctx, peers.AboutUE(req, gpsi, origin))
	if resp.Succeeded() {
		var info routingInfo
		if err := u.options.Reader.Response(resp, &info); err != nil {
			u.m.Logger.Warn("the UDM's routing information cannot be read", zap.Error(err))
			return route{}, message.ErrNoLookup
		}
		if u.routingPaused.Load() != 0 {
			u.routingPaused.Store(1) // the pause is over
		}
		return u.routeOf(ctx, gpsi, &info, origin)
	}
	switch sbi.ProblemOf(resp).Cause {
	case smsleg.CauseAbsent:
		return route{}, nil
	case sbi.CauseUserNotFound:
		return route{}, message.ErrUnknownNumber
	case causeNotAllowed, causeNotProvisioned:
		return route{}, message.ErrBarred
	}
	if ctx.Err() == nil {
		u.pause(&u.routingPaused, "SMS routing", resp)
	}
	if peers.NotOffered(resp) {
		return route{}, errNoRouting
	}
	return route{}, message.ErrNoLookup
}

// routeOf prefers a router or gateway, which then picks the SMSF (TS 23.540 5.1.3, 5.1.4).
func (u *udm) routeOf(ctx context.Context, gpsi string, info *routingInfo, origin sbi.Header) (route, error) {
	r := route{mps: info.MPS}
	switch {
	case info.Gateway != nil:
		g := info.Gateway.Registration
		r.targets = u.gatewayTargets(sbi.OpIPSMGWSendSMS, gpsi, g.InstanceID, hostOf(g.FQDN, g.IPv4, g.IPv6))
	case info.Router != nil:
		g := info.Router
		r.targets = u.gatewayTargets(sbi.OpRouterSendSMS, gpsi, g.InstanceID, hostOf(g.FQDN, g.IPv4, g.IPv6))
	case info.SMSF3GPP != nil || info.SMSFNon3GPP != nil:
		if info.SUPI == "" {
			result, _ := u.translate(ctx, "gpsi", gpsi, origin)
			if info.SUPI = result.SUPI; info.SUPI == "" {
				return route{}, message.ErrNoLookup
			}
		}
		for _, smsf := range []*smsfInfo{info.SMSF3GPP, info.SMSFNon3GPP} {
			if smsf == nil {
				continue
			}
			t := target{op: sbi.OpSendMTSMS, key: string(info.SUPI), id: sbi.ProducerID{Instance: string(smsf.InstanceID), Set: smsf.SetID}}
			if smsf.PLMN != nil && (smsf.PLMN.Mcc != u.options.MCC || smsf.PLMN.Mnc != u.options.MNC) {
				t.plmn = *smsf.PLMN
			}
			if !slices.Contains(r.targets, t) {
				r.targets = append(r.targets, t)
			}
		}
	}
	return r, nil
}

// gatewayTargets tries the address last, since it comes with no scheme or port.
func (u *udm) gatewayTargets(op *sbi.Operation, gpsi string, instance model.NfInstanceID, host string) []target {
	targets := []target{{op: op, key: gpsi, id: sbi.ProducerID{Instance: string(instance)}}}
	if host != "" {
		targets = append(targets, target{op: op, key: gpsi, apiRoot: u.m.APIRoot.Scheme + "://" + host})
	}
	return targets
}

func hostOf(fqdn model.Fqdn, ipv4 model.Ipv4Addr, ipv6 model.Ipv6Addr) string {
	switch {
	case fqdn != "":
		return string(fqdn)
	case ipv4 == "" && ipv6 != "":
		return "[" + string(ipv6) + "]"
	}
	return string(ipv4)
}

// identities is an IdTranslationResult.
type identities struct {
	SUPI            model.Supi `json:"supi"`
	GPSI            string     `json:"gpsi"`
	AdditionalGPSIs []string   `json:"additionalGpsis"`
}

// translate returns an empty result where the UDM does not know, or there is none.
func (u *udm) translate(ctx context.Context, kind, id string, origin sbi.Header) (result identities, err error) {
	resp := u.call(ctx, peers.TranslateID(kind, id, nil, origin))
	switch {
	case peers.NotOffered(resp), peers.Refused(resp):
		return identities{}, nil
	case !resp.Succeeded() || u.options.Reader.Response(resp, &result) != nil:
		return identities{}, message.ErrNoLookup
	}
	return result, nil
}

// numberOf returns a subscriber's MSISDN, or "" if no UDM knows one.
func (u *udm) numberOf(ctx context.Context, supi string, origin sbi.Header) (string, error) {
	if u.options.NoUDM() {
		return "", nil
	}
	now := u.m.Clock.Now()
	if known, ok := u.translations.Get(supi); ok && now.Before(known.expires) {
		return known.number, nil
	}
	result, err := u.translate(ctx, "supi", supi, origin)
	for _, gpsi := range append([]string{result.GPSI}, result.AdditionalGPSIs...) {
		if number := numberOf(gpsi); number != "" {
			u.translations.Add(supi, translation{number, now.Add(translationLifetime)})
			return number, nil
		}
	}
	return "", err
}

// subscribe asks for one alert (TS 23.540 5.1.5). The subscription lapses soon after
// the timer's next attempt, which makes another if it fails, so none is left to delete.
func (u *udm) subscribe(ctx context.Context, number, event string, retryAt time.Time, origin sbi.Header) {
	if u.options.NoUDM() || u.isPaused(&u.eventsPaused) {
		return
	}
	s := peers.EventSubscription{
		Identity: msisdnPrefix + number, Events: []string{event},
		Callback: u.m.URI(alertPath + number), Expiry: retryAt.Add(time.Minute).Truncate(time.Second),
	}
	req := s.Request(origin)
	req.Header.Add(sbi.HeaderBinding, u.m.Binding())
	if resp := u.call(ctx, req); !resp.Succeeded() && ctx.Err() == nil {
		u.pause(&u.eventsPaused, "nudm-ee", resp)
	}
}
