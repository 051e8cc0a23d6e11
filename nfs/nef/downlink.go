package nef

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// fate is what has become of a downlink packet, or stands in its way.
type fate struct {
	// label is for metrics, status for a notification, and cause and detail for
	// an application that waits for its answer.
	label, status, cause, detail string
	// passing is set where the packet has surely not gone, and may go later.
	passing bool
}

var (
	delivered   = fate{label: "delivered", status: model.DeliverySuccessNextHop}
	asleep      = fate{"not_reachable", model.DeliveryFailureNotReachable, causeNotReachable, "the device is not reachable now", true}
	noSession   = fate{"no_session", model.DeliveryFailureNextHop, causeNoPDNConnection, "the device has no PDU session", true}
	nextHopBusy = fate{"next_hop_unavailable", model.DeliveryFailureNextHop, causeNextHop, "the SMF or the AMF cannot take the packet now", true}
	overRate    = fate{"rate_limited", model.DeliveryFailureNotReachable, causeRateLimit, "rate control allows this device no more downlink packets for now", true}
	refused     = fate{"next_hop_refused", model.DeliveryFailureNextHop, causeNextHop, "the packet was refused on its way to the device", false}
	unknown     = fate{"outcome_unknown", model.DeliveryFailure, causeTimeout, "the SMF did not answer; the packet may have arrived, and is not sent again", false}
	expired     = fate{label: "expired", status: model.DeliveryFailureTimeout}
	overQuota   = fate{label: "quota_exceeded", status: model.DeliveryFailureNotReachable}
)

// mayWait reports whether the application lets the packet be buffered. There is no
// device triggering, so SEND_TRIGGER waits as WAIT_FOR_UE does.
func (p *payload) mayWait(f fate) bool {
	return f.passing && p.Latency > 0 && (f != noSession || p.WithoutSession != model.PdnIndicateError)
}

// hindrance says why no packet can be sent now, or else returns delivered.
func (d *device) hindrance(now instant) fate {
	switch s := d.newestSession(); {
	case s == nil:
		return noSession
	case !s.allows(downlink, now):
		return overRate
	case s.Wakes > now:
		return asleep
	}
	return delivered
}

// sending is one Deliver and what came of it.
type sending struct {
	fate
	session *session
	counted instant
	// wait is the maxWaitingTime, if there was one.
	wait time.Duration
}

// newSessionGrace is how long an SMF may take to learn of the context that it
// asked for. Its 404 before then does not mean that the session is gone.
const newSessionGrace = 10 * time.Second

// send is Nsmf_NIDD_Delivery (TS 29.542 5.2.2.2). Nothing but the NEF's end cuts
// it short, which would leave its outcome unknown.
func (n *NEF) send(s *session, p *payload, counted instant) sending {
	ctx, cancel := context.WithTimeout(n.m.Context(), n.limits.DeliverTimeout)
	defer cancel()
	data := model.RefToBinaryData{ContentID: "mtData", Data: p.Data}
	req := model.NewRequest(http.MethodPost, "", &model.MtDeliverReqData{MtData: data}, data.Part(sbi.MediaNAS))
	req.Header.Inherit(p.Header)
	resp := n.m.CallURI(ctx, member.Target{URI: s.Endpoint, Service: sbi.APISMFNIDD.Name, Binding: s.Binding}.Action("deliver"), req)

	sent := sending{fate: fateOf(resp), session: s, counted: counted}
	if sent.fate == asleep {
		var failure model.DeliverError
		if n.reader.Response(resp, &failure) == nil {
			sent.wait = time.Duration(min(max(failure.MaxWaitingTime, 0), 1<<31)) * time.Second
		}
	}
	if sent.fate == refused {
		// The application is not told the reason, which may show the core's addresses.
		n.m.Logger.Warn("a downlink packet was refused", zap.String("subscriber", s.SUPI), zap.Error(sbi.ProblemOf(resp)))
	}
	if sent.fate == noSession && counted < s.Created.add(newSessionGrace) {
		sent.fate = nextHopBusy
	}
	return sent
}

// fateOf reads an SMF's answer. Only one that rules out a delivery is passing.
func fateOf(resp *sbi.Message) fate {
	if resp.Succeeded() {
		return delivered
	}
	cause, fromSCP := sbi.ProblemOf(resp).Cause, peers.FromProxy(resp)
	switch status := resp.Status; {
	case sbi.OutcomeUnknown(resp):
		return unknown
	case status == http.StatusGatewayTimeout && (cause == sbi.CauseUENotReachable || cause == "UE_NOT_RESPONDING"):
		return asleep
	case status == http.StatusNotFound && !fromSCP:
		return noSession
	case resp.RefusedForLoad(), fromSCP && status > 500,
		cause == sbi.CauseInboundServerError, cause == sbi.CauseTargetNFNotReachable:
		return nextHopBusy
	case status >= 500:
		return unknown
	}
	return refused
}

// deliverDownlink answers an application's POST for one device (TS 29.122
// 4.4.5.3.1). If the device is awake and no rate control applies, it writes nothing.
func (n *NEF) deliverDownlink(ctx context.Context, id recordID, d *device, p *packet) (*sbi.Message, error) {
	s, now := d.newestSession(), n.now()
	if s == nil || s.Asleep || s.limited(downlink) || len(d.Downlink) > 0 {
		var hindrance fate
		var err error
		if d, now, hindrance, err = n.admitDownlink(ctx, id, p); err != nil {
			return nil, err
		}
		if hindrance != delivered {
			return n.answerUndelivered(id, d, p, hindrance), nil
		}
		s = d.newestSession()
	}
	sent := n.send(s, &p.payload, now)
	if sent.fate != delivered || s.Asleep {
		// Unless the packet is to be buffered, its fate is the answer, whatever the store says.
		if written, err := n.recordSending(ctx, id, p, sent); err == nil {
			d = written
		} else if p.mayWait(sent.fate) {
			return nil, err
		}
	}
	if sent.fate != delivered {
		return n.answerUndelivered(id, d, p, sent.fate), nil
	}
	n.metrics.downlink.WithLabelValues(delivered.label).Inc()
	transfer := p.transfer(d.Identity)
	transfer.DeliveryStatus = delivered.status
	return model.NewResponse(http.StatusOK, transfer), nil
}

// admitDownlink buffers a packet that has to wait and may, or counts one that can go now.
func (n *NEF) admitDownlink(ctx context.Context, id recordID, p *packet) (d *device, now instant, hindrance fate, err error) {
	d, err = n.edit(ctx, n.devices, id, func(e *edit) error {
		now, hindrance = e.now, e.hindrance(e.now)
		// Buffered packets go first, unless this one cannot wait for them.
		if hindrance == delivered && len(e.Downlink) > 0 && p.Latency > 0 {
			hindrance = nextHopBusy
		}
		switch {
		case hindrance == delivered && e.newestSession().limited(downlink):
			e.newestSession().count(downlink)
			return nil
		case hindrance != overRate && p.mayWait(hindrance):
			return e.buffer(ctx, p)
		}
		return member.ErrUnchanged
	})
	return d, now, hindrance, err
}

// recordSending notes what an attempt has shown, and buffers its packet if that may wait.
func (n *NEF) recordSending(ctx context.Context, id recordID, p *packet, sent sending) (*device, error) {
	return n.edit(ctx, n.devices, id, func(e *edit) error {
		if e.learn(sent); p.mayWait(sent.fate) {
			return e.buffer(ctx, p)
		}
		return nil
	})
}

func (e *edit) buffer(ctx context.Context, p *packet) error {
	// The configuration may have ended since it was read.
	config, err := e.n.configFor(ctx, e.id, e.device, p.Origin.ID[:digestLength])
	if err != nil {
		return err
	}
	if config == nil || e.Identity == "" {
		return errNoSuchConfiguration()
	}
	if err := e.hasRoom(); err != nil {
		return err
	}
	e.enqueue(p)
	e.count(e.n.metrics.downlink.WithLabelValues("buffered"))
	return nil
}

// answerUndelivered is 201 for a packet that is in d's buffer, and otherwise the
// error of TS 29.122 5.6.5.3.
func (n *NEF) answerUndelivered(id recordID, d *device, p *packet, f fate) *sbi.Message {
	now := n.now()
	if d.packet(p.ID) != nil {
		transfer := d.transferOf(id.application, p, now)
		return created(transfer.Self, transfer)
	}
	n.metrics.downlink.WithLabelValues(f.label).Inc()
	s := cmp.Or(d.newestSession(), &session{})
	if f == overRate {
		resp := sbi.Problemf(http.StatusTooManyRequests, f.cause, "%s", f.detail).Response()
		resp.Header.Add(sbi.HeaderRetryAfter, strconv.Itoa(s.blockedUntil(downlink).secondsAfter(now)))
		return resp
	}
	return deliveryFailure(f, s.Wakes)
}

func deliveryFailure(f fate, wakes instant) *sbi.Message {
	failure := &model.NiddDownlinkDataDeliveryFailure{ProblemDetail: *sbi.Problemf(http.StatusInternalServerError, f.cause, "%s", f.detail)}
	if f == asleep {
		failure.RequestedRetransmissionTime = wakes.time()
	}
	return model.NewResponse(http.StatusInternalServerError, failure)
}
