package smsrouter

import (
	"context"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/queue"
)

const (
	// These are how long a registration and a delivery status are retried.
	updateLifetime, statusLifetime = 24 * time.Hour, 5 * time.Minute
	maxStatusReports               = 10_000
	// statusPause is how long a UDM that lacks Nudm_RSDS is spared.
	statusPause = 10 * time.Minute
)

// udmQueues hold what the UDM has yet to learn. Each has one item for a subscriber: the latest.
type udmQueues struct {
	registrations *queue.Queue[udmUpdate]
	statuses      *queue.Queue[deliveryStatus]
	// statusPaused is a Unix time.
	statusPaused atomic.Int64
}

type udmUpdate struct {
	Available bool   `json:"available"`
	SUPI      string `json:"supi,omitempty"`
}

// ipSmGwRegistration is that of TS 29.503 6.2.6.2.20.
type ipSmGwRegistration struct {
	Ipv4         model.Ipv4Addr     `json:"ipsmgwIpv4,omitempty"`
	Ipv6         model.Ipv6Addr     `json:"ipsmgwIpv6,omitempty"`
	Fqdn         model.Fqdn         `json:"ipsmgwFqdn,omitempty"`
	NfInstanceID model.NfInstanceID `json:"nfInstanceId"`
	SBI          bool               `json:"ipSmGwSbiSupInd"`
}

// deliveryStatus is an SmDeliveryStatus (TS 29.503 6.9.6.2.2). That gives the report no
// encoding, so it has the base64 of other bytes on the SBI.
type deliveryStatus struct {
	GPSI   string `json:"gpsi"`
	Report []byte `json:"smStatusReport"`
}

func (g *ims) initUDM() {
	g.udm.registrations = queue.New(g.m, queue.Spec[udmUpdate]{Name: "udm-registrations", Handle: g.tellRegistration})
	g.udm.statuses = queue.New(g.m, queue.Spec[deliveryStatus]{Name: "udm-statuses", Handle: g.tellStatus, MaxItems: maxStatusReports})
}

func (g *ims) udmUpdate(number string, r *registration) queue.Item[udmUpdate] {
	return queue.Item[udmUpdate]{Key: number, ID: "latest", Value: &udmUpdate{r.Available, r.SUPI}, Expires: g.m.Clock.Now().Add(updateLifetime)}
}

// tellRegistration registers or deregisters this gateway (TS 29.503 5.3.2.2.7, 5.3.2.4.7).
func (g *ims) tellRegistration(ctx context.Context, d *queue.Delivery[udmUpdate]) queue.Result {
	supi := d.Value.SUPI
	if supi == "" {
		resp := g.m.Call(ctx, peers.TranslateID("gpsi", msisdnPrefix+d.Key, nil, nil))
		var problem *sbi.Problem
		if supi, problem = g.supiIn(resp); problem != nil {
			return g.udmResult(resp)
		}
	}
	path := "/nudm-uecm/v1/" + url.PathEscape(supi) + "/registrations/ip-sm-gw"
	req := &sbi.Message{Method: http.MethodDelete, Path: path}
	if d.Value.Available {
		own := g.address()
		req = model.NewRequest(http.MethodPut, path, &ipSmGwRegistration{own.Ipv4, own.Ipv6, own.Fqdn, own.NfInstanceID, true})
	}
	return g.udmResult(g.m.Call(ctx, peers.AboutUE(req, supi, nil)))
}

// udmResult tries again only what may yet succeed. Delivery needs no UDM, so a refusal is final.
func (g *ims) udmResult(resp *sbi.Message) queue.Result {
	switch {
	case resp.Succeeded():
	case peers.NotOffered(resp), peers.Refused(resp):
		g.m.Logger.Debug("the UDM did not take a request of the IP-SM-GW", zap.Int("status", resp.Status))
	default:
		return queue.Retry()
	}
	return queue.Done()
}

// reportStatus queues the outcome of a message for the UDM (TS 23.540 5.1.4 step 12, 5.1.6 step 12).
func (g *ims) reportStatus(ctx context.Context, m *message, outcome string) {
	now := g.m.Clock.Now()
	if g.config.NoUDM() || now.Unix() < g.udm.statusPaused.Load() {
		return
	}
	report := sms.StatusReport{Timestamp: now, Discharged: now, Status: sms.StatusNoResponse}
	switch outcome {
	case outcomeAccepted:
		report.Status = sms.StatusReceived
	case outcomeRejected:
		report.Status = sms.StatusRecipientError
	case outcomeNoUser, outcomeNoRoute:
		return
	}
	report.Recipient, _ = sms.ParseAddress("+" + m.number()) // a GPSI that is no number gives none
	if tpdu, err := report.Encode(); err == nil {
		item := queue.Item[deliveryStatus]{Key: m.gpsi, ID: "latest", Value: &deliveryStatus{m.gpsi, tpdu}, Expires: now.Add(statusLifetime)}
		_ = g.udm.statuses.Put(ctx, item) // the report is optional
	}
}

func (g *ims) tellStatus(ctx context.Context, d *queue.Delivery[deliveryStatus]) queue.Result {
	req := model.NewRequest(http.MethodPost, "/nudm-rsds/v1/"+url.PathEscape(d.Key)+"/sm-delivery-status", d.Value)
	resp := g.m.Call(ctx, peers.AboutUE(req, d.Key, nil))
	if peers.NotOffered(resp) {
		g.udm.statusPaused.Store(g.m.Clock.Now().Add(statusPause).Unix())
	}
	return g.udmResult(resp)
}
