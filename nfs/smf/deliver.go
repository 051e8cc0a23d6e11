package smf

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/journal"
	"github.com/sbiproxy/sbiproxy/nfs/internal/member"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// deliver is Nsmf_NIDD_Delivery (TS 29.542 5.2.2.2, TS 23.502 4.25.5).
func (s *SMF) deliver(ctx context.Context, ref string, req *sbi.Message) *sbi.Message {
	var body model.MtDeliverReqData
	if refusal := s.reader.Multipart(req, &body); refusal != nil {
		return refusal
	}
	entry, started := journal.Entry{Direction: journal.Downlink, SUPI: supiOf(ref), Data: body.MtData.Data}, s.m.Clock.Now()
	ses, err := s.findActive(ctx, ref)
	if err != nil {
		resp, outcome := s.m.Fail(req, err), "store_failed"
		if resp.Status == http.StatusNotFound {
			outcome = "no_session"
		}
		s.notePacket(entry, outcome, member.DetailOf(resp), started)
		return resp
	}
	resp, outcome := s.transfer(ctx, ses, body.MtData.Data, req.Header)
	entry.GPSI = string(ses.Gpsi)
	s.notePacket(entry, outcome, member.DetailOf(resp), started)
	return resp
}

// notePacket puts a packet in the metrics and the history.
func (s *SMF) notePacket(e journal.Entry, outcome, detail string, started time.Time) {
	packets := s.downlinks
	if e.Direction == journal.Uplink {
		packets = s.uplinks
	}
	packets.WithLabelValues(outcome).Inc()
	e.Outcome, e.Detail, e.Took = outcome, detail, s.m.Clock.Now().Sub(started)
	s.m.Record(e)
}

// transfer is Namf_Communication_N1N2MessageTransfer (TS 29.518 5.2.2.3.1).
func (s *SMF) transfer(ctx context.Context, ses *session, packet []byte, header sbi.Header) (resp *sbi.Message, outcome string) {
	failureURI := header.Get(peers.HeaderFailureURI)
	if !isFailureURI(failureURI) {
		failureURI = ""
	}
	watch := s.watchTransfer(ses, failureURI)
	req := (&model.N1N2MessageTransferReqData{MtData: &model.RefToBinaryData{ContentID: "mtData", Data: packet}, PduSessionID: &ses.PduSessionID,
		ExtBufSupport: ses.ExtBufSupport, N1N2FailureTxfNotifURI: model.URI(s.m.URI(failurePath + watch.token)),
		NfID: model.NfInstanceID(s.m.InstanceID)}).Request(string(ses.Supi))
	peers.Address(req, sbi.NFTypeAMF, header)
	peers.Discover(req, "target-nf-instance-id", string(ses.AmfID))
	amf := s.m.Call(ctx, req)

	var accepted model.N1N2MessageTransferRspData
	if amf.Succeeded() {
		_ = s.reader.Response(amf, &accepted) // with no cause, the status decides
	}
	stored := accepted.Cause == causeAsynchronousTransfer
	if amf.Status == http.StatusAccepted && (!stored || failureURI == "") {
		s.awaitFailure(ctx, watch)
	}
	switch failure := s.endWatch(watch); {
	case !amf.Succeeded():
		return amfFailure(amf)
	case failure != nil:
		return notReachable("the device did not answer paging", *failure), "not_reachable"
	case accepted.Cause == model.N1N2NotTransferred:
		return notReachable("the AMF has not transferred the packet", model.N1N2MsgTxfrErrDetail{}), "not_reachable"
	case stored && failureURI == "":
		// This NEF could not be told of a failure, and would take a 204 for the last word.
		return peers.Final(gatewayTimeout(sbi.CauseTimedOutRequest, "the AMF keeps the packet until the device is reachable", 0)), "outcome_unknown"
	case stored:
		return transferred(peers.TransferStored, failureURI), "stored_by_amf"
	case amf.Status == http.StatusAccepted:
		return transferred(peers.TransferInitiated, failureURI), "delivered_after_paging"
	}
	return transferred(peers.TransferInitiated, failureURI), "delivered"
}

const causeAsynchronousTransfer = "WAITING_FOR_ASYNCHRONOUS_TRANSFER"

func transferred(state, failureURI string) *sbi.Message {
	resp := noContent()
	if failureURI != "" {
		resp.Header.Add(peers.HeaderTransfer, state)
	}
	return resp
}

// amfFailure words the AMF's error so that the NEF can tell whether the packet may be sent again.
func amfFailure(amf *sbi.Message) (resp *sbi.Message, outcome string) {
	failure, fromSCP := model.N1N2ErrorOf(amf), peers.FromProxy(amf)
	cause := failure.Error.Cause
	switch status := amf.Status; {
	case sbi.OutcomeUnknown(amf), !fromSCP && (status == http.StatusInternalServerError || cause == sbi.CauseTimedOutRequest):
		return peers.Final(gatewayTimeout(sbi.CauseTimedOutRequest, "the AMF did not confirm the packet, and may have sent it", 0)), "outcome_unknown"
	case amf.RefusedForLoad():
		// TS 29.500 6.4.2.1: the overload is not this NF's.
		return sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the AMF is overloaded").Response(), "next_hop_unavailable"
	case fromSCP || cause == sbi.CauseTargetNFNotReachable || cause == sbi.CauseNFDiscoveryFailure:
		return gatewayTimeout(sbi.CauseTargetNFNotReachable, "no AMF can be reached: "+failure.Error.Error(), 0), "next_hop_unavailable"
	case status == http.StatusGatewayTimeout, status == http.StatusConflict, status == http.StatusNotFound, cause == "UE_IN_NON_ALLOWED_AREA":
		return notReachable("the AMF answered "+failure.Error.Error(), failure.ErrInfo), "not_reachable"
	}
	return sbi.Problemf(http.StatusForbidden, "", "the AMF refused the packet with %v", &failure.Error).Response(), "refused"
}

func notReachable(detail string, when model.N1N2MsgTxfrErrDetail) *sbi.Message {
	return gatewayTimeout(sbi.CauseUENotReachable, detail, max(cmp.Or(when.MaxWaitingTime, when.RetryAfter), 0))
}

func gatewayTimeout(cause, detail string, maxWaitingTime int) *sbi.Message {
	return model.NewResponse(http.StatusGatewayTimeout,
		&model.DeliverError{Problem: *sbi.Problemf(http.StatusGatewayTimeout, cause, "%s", detail), MaxWaitingTime: maxWaitingTime})
}
