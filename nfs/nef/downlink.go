package nef

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/northbound"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// outcome is what has become of a downlink packet, or stands in its way.
type outcome struct {
	// label is for metrics, status for a notification, and cause and detail for
	// an application that waits for its answer.
	label, status, cause, detail string
	// retryable is set where the packet has surely not gone, and may go later.
	retryable bool
}

var (
	none        outcome
	delivered   = outcome{label: "delivered", status: model.DeliverySuccessNextHop}
	asleep      = outcome{"not_reachable", model.DeliveryFailureNotReachable, causeNotReachable, "the device is not reachable now", true}
	noSession   = outcome{"no_session", model.DeliveryFailureNextHop, causeNoPDNConnection, "the device has no PDU session", true}
	nextHopBusy = outcome{"next_hop_unavailable", model.DeliveryFailureNextHop, causeNextHop, "the SMF or the AMF cannot take the packet now", true}
	overRate    = outcome{"rate_limited", model.DeliveryFailureNotReachable, causeRateLimit, "rate control allows this device no more downlink packets for now", true}
	refused     = outcome{"next_hop_refused", model.DeliveryFailureNextHop, causeNextHop, "the packet was refused on its way to the device", false}
	unknown     = outcome{"outcome_unknown", model.DeliveryFailure, causeTimeout, "the SMF did not answer; the packet may have arrived, and is not sent again", false}
	storedByAMF = outcome{label: "stored_by_amf", status: model.DeliverySending}
	failedLate  = outcome{"failed_late", model.DeliveryFailureNotReachable, causeNotReachable, "the AMF could not reach the device", false}
	expired     = outcome{label: "expired", status: model.DeliveryFailureTimeout}
	overQuota   = outcome{label: "quota_exceeded", status: model.DeliveryFailureNotReachable}
)

// mayWait reports whether the application lets the packet be buffered. There is no
// device triggering, so SEND_TRIGGER waits as WAIT_FOR_UE does.
func (p *payload) mayWait(o outcome) bool {
	return o.retryable && p.Latency > 0 && (o != noSession || p.PDNOption != model.PdnIndicateError)
}

// blockedBy says why no packet can be sent now, or else returns none.
func (d *device) blockedBy(now instant) outcome {
	switch s := d.downlinkSession(); {
	case s == nil:
		return noSession
	case !s.allows(downlink, now):
		return overRate
	case s.Wakes > now:
		return asleep
	}
	return none
}

// transfer is one Deliver and what came of it.
type transfer struct {
	outcome
	session *session
	counted instant
	// wait is the maxWaitingTime, if there was one.
	wait time.Duration
	// provisional is set if the SMF may yet report a failure.
	provisional bool
}

// newSessionGrace is how long an SMF may take to learn of the context that it
// asked for. Its 404 before then does not mean that the session is gone.
const newSessionGrace = 10 * time.Second

// send is Nsmf_NIDD_Delivery (TS 29.542 5.2.2.2). Nothing but the NEF's end cuts
// it short, which would leave its outcome unknown.
func (n *NEF) send(id recordID, s *session, p *packet, counted instant) transfer {
	ctx, cancel := context.WithTimeout(n.m.Context(), n.limits.DeliverTimeout)
	defer cancel()
	data := model.RefToBinaryData{ContentID: "mtData", Data: p.Data}
	req := model.NewRequest(http.MethodPost, "", &model.MtDeliverReqData{MtData: data}, data.Part(sbi.MediaNAS))
	req.Header.Inherit(p.Header)
	req.Header.Add(peers.HeaderFailureURI, n.failureURI(id, p))
	resp := n.m.CallURI(ctx, member.Target{URI: s.Endpoint, Service: sbi.APISMFNIDD.Name, Binding: s.Binding}.Action("deliver"), req)

	sent := transfer{session: s, counted: counted, provisional: resp.Header.Get(peers.HeaderTransfer) != ""}
	sent.outcome, sent.wait = n.outcomeOf(resp)
	if sent.outcome == refused {
		// The application is not told the reason, which may show the core's addresses.
		n.m.Logger.Warn("a downlink packet was refused", zap.String("subscriber", s.SUPI), zap.Error(sbi.ProblemOf(resp)))
	}
	if sent.outcome == noSession && counted < s.Created.add(newSessionGrace) {
		sent.outcome = nextHopBusy
	}
	return sent
}

// outcomeOf reads an SMF's answer. Only one that rules out a delivery is retryable.
func (n *NEF) outcomeOf(resp *sbi.Message) (o outcome, wait time.Duration) {
	if resp.Succeeded() && resp.Header.Get(peers.HeaderTransfer) == peers.TransferStored {
		return storedByAMF, 0
	}
	if resp.Succeeded() {
		return delivered, 0
	}
	// Every attribute of a DeliverError is optional, and a maxWaitingTime comes only
	// from an AMF that has refused the packet (TS 29.542 5.2.2.2.1).
	var failure struct {
		MaxWaitingTime *int `json:"maxWaitingTime"`
	}
	waits := n.reader.Response(resp, &failure) == nil && failure.MaxWaitingTime != nil
	if waits {
		wait = time.Duration(min(max(*failure.MaxWaitingTime, 0), 1<<31)) * time.Second
	}
	cause, fromSCP := sbi.ProblemOf(resp).Cause, peers.FromProxy(resp)
	switch status := resp.Status; {
	case status == http.StatusGatewayTimeout && (waits || cause == sbi.CauseUENotReachable || cause == "UE_NOT_RESPONDING"):
		return asleep, wait
	case sbi.OutcomeUnknown(resp):
		return unknown, 0
	case status == http.StatusNotFound && !fromSCP:
		return noSession, 0
	case resp.RefusedForLoad(), fromSCP && status > 500,
		cause == sbi.CauseInboundServerError, cause == sbi.CauseTargetNFNotReachable:
		return nextHopBusy, 0
	case status >= 500:
		return unknown, 0
	}
	return refused, 0
}

// deliverDownlink answers an application's POST for one device (TS 29.122
// 4.4.5.3.1). If the device is awake and no rate control applies, it writes nothing.
func (n *NEF) deliverDownlink(ctx context.Context, id recordID, d *device, p *packet) (*sbi.Message, error) {
	s, now := d.downlinkSession(), n.now()
	if s == nil || s.limited(downlink) || d.waitsFor(s) {
		var blocked outcome
		var err error
		if d, now, blocked, err = n.admitDownlink(ctx, id, p); err != nil {
			return nil, err
		}
		if blocked != none {
			return n.answerUndelivered(id, d, p, blocked, blocked != overRate && p.mayWait(blocked)), nil
		}
		s = d.downlinkSession()
	}
	sent := n.send(id, s, p, now)
	if sent.outcome != delivered || d.waitsFor(s) {
		// Unless the packet is to be buffered, its outcome is the answer, whatever the store says.
		written, o, err := n.recordTransfer(ctx, id, p, sent)
		switch {
		case err == nil:
			d, sent.outcome = written, o
		case p.mayWait(sent.outcome):
			return nil, err
		case sent.outcome == storedByAMF:
			sent.outcome = unknown
		}
	}
	if sent.outcome != delivered {
		return n.answerUndelivered(id, d, p, sent.outcome, sent.outcome == storedByAMF || p.mayWait(sent.outcome)), nil
	}
	n.noteDownlink(downlinkEntry(id, d, p, delivered.label))
	shown := p.show(d.Identity)
	shown.DeliveryStatus = delivered.status
	resp := model.NewResponse(http.StatusOK, shown)
	if sent.provisional {
		// A late failure would name this. It is not in self, which applications take
		// to mean that a result will follow.
		resp.Header.Add("content-location", p.Config.deliveryURI(id.application, p.ID))
	}
	return resp, nil
}

// admitDownlink buffers a packet that has to wait and may, or counts one that can go now.
func (n *NEF) admitDownlink(ctx context.Context, id recordID, p *packet) (d *device, now instant, blocked outcome, err error) {
	d, err = n.edit(ctx, id, func(e *edit) error {
		now, blocked = e.now, e.blockedBy(e.now)
		// Buffered packets go first, unless this one cannot wait for them.
		if blocked == none && p.Latency > 0 && n.downlinks.length(e) > 0 {
			blocked = nextHopBusy
		}
		switch {
		case blocked == none && e.downlinkSession().limited(downlink):
			e.downlinkSession().count(downlink)
			return nil
		case blocked != overRate && p.mayWait(blocked):
			return e.buffer(p)
		}
		return member.ErrUnchanged
	})
	return d, now, blocked, err
}

// recordTransfer notes what an attempt has shown, and keeps its packet if that may
// wait or the AMF has stored it. It returns the outcome as it stands then.
func (n *NEF) recordTransfer(ctx context.Context, id recordID, p *packet, sent transfer) (d *device, o outcome, err error) {
	d, err = n.edit(ctx, id, func(e *edit) error {
		e.learn(sent)
		switch o = sent.outcome; {
		case e.Failed.has(p.ID):
			o = failedLate
		case p.mayWait(o):
			return e.buffer(p)
		case o == storedByAMF && e.hasRoom() != nil:
			o = unknown
		case o == storedByAMF:
			e.awaitAMF(p, sent.session)
		}
		return nil
	})
	return d, o, err
}

func (e *edit) buffer(p *packet) error {
	// The configuration may have ended since it was read.
	config, err := e.n.configFor(e.ctx, e.id, e.device, p.Config.digest())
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
	return nil
}

// answerUndelivered is 201 for a packet that has been kept, and otherwise the
// error of TS 29.122 5.6.5.3.
func (n *NEF) answerUndelivered(id recordID, d *device, p *packet, o outcome, kept bool) *sbi.Message {
	now := n.now()
	if kept {
		shown := d.showPacket(id.application, p, now)
		if o == storedByAMF {
			shown = d.showStored(id.application, p)
		}
		return created(shown.Self, shown)
	}
	n.noteDownlink(downlinkEntry(id, d, p, o.label))
	s := cmp.Or(d.downlinkSession(), &session{})
	if o == overRate {
		return northbound.RetryAfter(sbi.Problemf(http.StatusTooManyRequests, o.cause, "%s", o.detail), s.blockedUntil(downlink).after(now))
	}
	return deliveryFailure(o, s.Wakes)
}

func deliveryFailure(o outcome, wakes instant) *sbi.Message {
	failure := &model.NiddDownlinkDataDeliveryFailure{ProblemDetail: *sbi.Problemf(http.StatusInternalServerError, o.cause, "%s", o.detail)}
	if o == asleep {
		failure.RequestedRetransmissionTime = wakes.time()
	}
	return model.NewResponse(http.StatusInternalServerError, failure)
}
