package smsrouter

import (
	"context"
	"net/http"
	"slices"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
	"github.com/sbiproxy/sbiproxy/nfs/internal/smsleg"
)

// smsfDomain delivers through the SMSFs of the routing information.
type smsfDomain struct{ *router }

func (smsfDomain) peer() string { return sbi.NFTypeSMSF }

func (r smsfDomain) deliver(ctx context.Context, m *message) attempt {
	route := m.route
	if route == nil {
		return attempt{}
	}
	if !slices.ContainsFunc(route.SMSFs, func(s smsf) bool { return !s.NoSBI }) {
		return refusal(outcomeNoRoute, http.StatusNotFound, sbi.CauseRoutingInfoNotFound,
			"no SMSF of the routing information has smsfSbiSupInd, and this %s speaks neither MAP nor Diameter", r.api.NFType)
	}
	if route.SUPI == "" {
		var problem *sbi.Problem
		if route.SUPI, problem = r.resolve(ctx, m.origin, m.gpsi); problem != nil {
			if problem.Status == http.StatusNotFound {
				return attempt{problem.Response(), outcomeNoUser}
			}
			return attempt{problem.Response(), outcomeFailed}
		}
	}
	return r.answer(m, r.tryEach(ctx, m.origin, route, m.RPDU))
}

// resolve asks the UDM for the SUPI of a GPSI.
func (r *router) resolve(ctx context.Context, origin sbi.Header, gpsi string) (string, *sbi.Problem) {
	return r.supiIn(r.m.Call(ctx, peers.TranslateID("gpsi", gpsi, nil, origin)))
}

func (r *router) supiIn(resp *sbi.Message) (string, *sbi.Problem) {
	switch {
	case peers.NoneKnown(resp):
		return "", sbi.Problemf(http.StatusNotFound, sbi.CauseUserNotFound, "the routing information has no SUPI, and there is no UDM to ask")
	case resp.Status == http.StatusNotFound:
		return "", sbi.Problemf(http.StatusNotFound, sbi.CauseUserNotFound, "the UDM does not know this GPSI")
	case !resp.Succeeded():
		return "", peers.Failure(sbi.NFTypeUDM, resp)
	}
	var result struct {
		Supi model.Supi `json:"supi" check:"required"`
	}
	if err := r.options.Reader.Response(resp, &result); err != nil {
		return "", sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the UDM's translation of the GPSI: %v", err)
	}
	return string(result.Supi), nil
}

// tryEach offers the message to one SMSF after another, until one has or may
// have delivered it. Of several failures it returns the first SMSF's, unless
// that one did not even know the subscriber.
func (r *router) tryEach(ctx context.Context, origin sbi.Header, route *route, rpdu []byte) (failure *sbi.Message) {
	for _, target := range route.SMSFs {
		if target.NoSBI {
			continue
		}
		req := peers.Address(smsleg.Request(sbi.OpSendMTSMS.Path(route.SUPI), rpdu, r.options.SendCP), sbi.NFTypeSMSF, origin)
		peers.ToInstance(req, sbi.ProducerID{Instance: target.Instance, Set: target.Set})
		if target.PLMN != (model.PlmnID{}) {
			peers.InPLMN(req, target.PLMN, r.plmn())
		}
		resp := r.m.Call(ctx, req)
		if resp.Succeeded() || sbi.OutcomeUnknown(resp) || ctx.Err() != nil {
			return resp
		}
		if failure == nil || failure.Status == http.StatusNotFound {
			failure = resp
		}
	}
	return failure
}

// answer turns the SMSF's response into ours.
func (r *router) answer(m *message, resp *sbi.Message) attempt {
	if resp.Succeeded() {
		report, err := smsleg.ReadReport(r.options.Reader, resp)
		if err != nil {
			return attempt{peers.Final(sbi.Problemf(http.StatusBadGateway, sbi.CauseInboundServerError, "the SMSF's report: %v", err).Response()), outcomeUnknown}
		}
		return reported(m, report)
	}
	switch {
	case sbi.OutcomeUnknown(resp):
		return attempt{peers.Final(restate(resp)), outcomeUnknown}
	case sbi.ProblemOf(resp).Cause == sbi.CauseContextNotFound:
		problem := sbi.Problemf(http.StatusNotFound, sbi.CauseRoutingInfoNotFound, "no SMSF of the routing information serves this subscriber")
		return attempt{peers.Final(problem.Response()), outcomeNoRoute}
	}
	return attempt{restate(resp), outcomeFailed}
}

// restate passes on what the SMSF said of the message or the phone. Any other
// failure lies between us and the SMSF, and is not our consumer's to mend.
func restate(resp *sbi.Message) *sbi.Message {
	contentType := resp.Header.Get(sbi.HeaderContentType)
	relevant := slices.Contains([]int{http.StatusBadRequest, http.StatusForbidden, http.StatusNotFound, http.StatusBadGateway, http.StatusGatewayTimeout}, resp.Status)
	body, problem := model.Reader{}.Inflate(resp)
	if !relevant || problem != nil || peers.FromProxy(resp) || peers.NoneKnown(resp) || !multipart.HasMediaType(contentType, sbi.MediaProblem) {
		return peers.Failure(sbi.NFTypeSMSF, resp).Response()
	}
	return &sbi.Message{Status: resp.Status, Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaProblem}}, Body: body}
}
