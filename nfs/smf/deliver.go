package smf

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

// deliver is Nsmf_NIDD_Delivery (TS 29.542 5.2.2.2, TS 23.502 4.25.5).
func (s *SMF) deliver(ctx context.Context, ref string, req *sbi.Message) *sbi.Message {
	var body model.MtDeliverReqData
	if refusal := s.reader.Multipart(req, &body); refusal != nil {
		return refusal
	}
	ses, err := s.findActive(ctx, ref)
	if err != nil {
		resp, outcome := s.m.Fail(req, err), "store_failed"
		if resp.Status == http.StatusNotFound {
			outcome = "no_session"
		}
		s.downlinks.WithLabelValues(outcome).Inc()
		return resp
	}
	resp, outcome := s.transfer(ctx, ses, body.MtData.Data, req.Header)
	s.downlinks.WithLabelValues(outcome).Inc()
	return resp
}

// transfer is Namf_Communication_N1N2MessageTransfer (TS 29.518 5.2.2.3.1).
func (s *SMF) transfer(ctx context.Context, ses *session, packet []byte, header sbi.Header) (resp *sbi.Message, outcome string) {
	token, failed := rand.Text(), make(chan model.N1N2MsgTxfrErrDetail, 1)
	s.pagings.Store(token, failed)
	defer s.pagings.Delete(token)

	req := (&model.N1N2MessageTransferReqData{MtData: &model.RefToBinaryData{ContentID: "mtData", Data: packet}, PduSessionID: &ses.PduSessionID,
		ExtBufSupport: ses.ExtBufSupport, N1N2FailureTxfNotifURI: model.URI(s.m.URI(pagingPath + token))}).Request(string(ses.Supi))
	peers.Address(req, sbi.NFTypeAMF, header)
	if ses.AmfID != "" {
		req.Header.Add(sbi.HeaderDiscoveryInstanceID, string(ses.AmfID))
	}
	switch resp := s.m.Call(ctx, req); {
	case resp.Status == http.StatusAccepted:
		return s.awaitPaging(ctx, failed)
	case resp.Succeeded():
		return noContent(), "delivered"
	default:
		return amfFailure(resp)
	}
}

// awaitPaging takes silence for success, since the AMF has the packet and reports only failure.
func (s *SMF) awaitPaging(ctx context.Context, failed <-chan model.N1N2MsgTxfrErrDetail) (resp *sbi.Message, outcome string) {
	wait := s.pagingWait
	if deadline, ok := ctx.Deadline(); ok {
		wait = min(wait, time.Until(deadline)*9/10)
	}
	elapsed := make(chan struct{})
	defer s.m.Clock.AfterFunc(wait, func() { close(elapsed) }).Stop()
	select {
	case detail := <-failed:
		return notReachable("the device did not answer paging", detail), "not_reachable"
	case <-elapsed:
	case <-ctx.Done():
	}
	return noContent(), "delivered_after_paging"
}

// pagingFailed is N1N2TransferFailureNotification (TS 29.518 5.2.2.3.2).
func (s *SMF) pagingFailed(token string, req *sbi.Message) *sbi.Message {
	var note model.N1N2MsgTxfrFailureNotification
	if refusal := s.reader.JSON(req, &note); refusal != nil {
		return refusal
	}
	if failed, waiting := s.pagings.LoadAndDelete(token); waiting {
		failed.(chan model.N1N2MsgTxfrErrDetail) <- note.N1N2MsgTxfrErrDetail
	} else {
		s.downlinks.WithLabelValues("paging_failed_late").Inc()
		s.m.Logger.Warn("an AMF reports a failed downlink packet after the NEF was told of success; smf.pagingWait is shorter than its paging")
	}
	return noContent()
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
