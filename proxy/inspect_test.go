package proxy

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

func TestOnlyAnEmbeddedSMSFGetsAPhonesMalformedMessageUnderEnforce(t *testing.T) {
	remote := newProducer(t, 2)
	r := newRig(t, func(s *Settings) {
		own := specOf(1, s.Routing.Self[0])
		own.Embedded, own.Priority = true, 1
		s.Inspect, s.Routing.Instances = InspectEnforce, append(s.Routing.Instances, own)
	}, remote)
	nf := &producer{}
	nf.always(response(200))
	r.Connect(Peers{Embedded: map[string]sbi.Handler{sbi.NFTypeSMSF: nf}})
	toEmbedded := func(req *sbi.Message) *sbi.Message {
		req.Header.Add(sbi.HeaderTargetAPIRoot, r.root.String())
		return r.send(req)
	}

	wantOwnProblem(t, r.send(uplink(supi(1), cpSubmit[:9])), 400, sbi.CauseSMSPayloadError, "")
	wantRequests(t, remote, 0)
	wantOwnProblem(t, toEmbedded(multipartRequest(sbi.OpUplinkSMS, supi(1), `{"smsRecordId":`, cpSubmit)), 400, sbi.CauseInvalidMsgFormat, "")
	wantStatus(t, toEmbedded(uplink(supi(1), cpSubmit[:9])), 200)

	nf.redirectTo(307, remote) // the member that has the phone
	wantStatus(t, toEmbedded(uplink(supi(1), cpSubmit[:9])), 204)
}
