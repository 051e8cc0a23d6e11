package smf_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

const transfer = "n1-n2-messages"

func TestDeliverBecomesAnN1N2MessageTransfer(t *testing.T) {
	w := newWorld(t)
	w.open(`,"amfId":"5a7c1f0e-0000-4000-8000-0000000000aa"`)
	w.expect(w.deliver("\x00on\xff"), "status=204")
	w.expect(w.last(transfer), "/namf-comm/v1/ue-contexts/nai-a~b%2Fc@example.net/", `"mtData":{"contentId"`, `"pduSessionId":5`, `"extBufSupport":true`,
		"!n1MessageContainer", "application/vnd.3gpp.5gnas", "\r\n\x00on\xff\r\n", inheritsUrgency, "Target-Nf-Instance-Id:[5a7c1f0e-0000-4000-8000-0000000000aa]")
	w.expect(w.deliver(""), "status=400")
	w.served = w.SMF // the next request is not meant to be valid
	w.expect(w.post(w.callback("sm-contexts", "dlNiddEndPoint")+"/deliver", sbi.MediaJSON, "{}"), "status=415")
}

func TestTheAMFsErrorsSayWhetherThePacketMayBeSentAgain(t *testing.T) {
	w := newWorld(t)
	w.open("")
	const notReachable, unknown = `"cause":"UE_NOT_REACHABLE"`, "no-retry=true"
	for _, c := range []struct {
		amf  http.HandlerFunc
		want []string
	}{
		{reply(504, `{"error":{"cause":"UE_NOT_REACHABLE"},"errInfo":{"maxWaitingTime":120}}`),
			[]string{"status=504", "content-type application/json", notReachable, `"maxWaitingTime":120`, "server SMF-", "!" + unknown}},
		{reply(504, `{"cause":"UE_NOT_RESPONDING"}`), []string{"status=504", notReachable, "!maxWaitingTime"}},
		{reply(409, `{"error":{"cause":"TEMPORARY_REJECT_HANDOVER_ONGOING"},"errInfo":{"retryAfter":3}}`), []string{notReachable, `"maxWaitingTime":3`}},
		{reply(404, `{"cause":"CONTEXT_NOT_FOUND"}`), []string{"status=504", notReachable}},
		{reply(503, ""), []string{"status=502", "INBOUND_SERVER_ERROR"}},
		{reply(504, `{"cause":"TARGET_NF_NOT_REACHABLE"}`), []string{"status=504", `"cause":"TARGET_NF_NOT_REACHABLE"`, "!" + unknown}},
		{reply(400, ""), []string{"status=403"}},
		{reply(500, ""), []string{"status=504", unknown}},
		{hangUp, []string{"status=504", unknown}},
	} {
		w.answer(transfer, c.amf)
		w.expect(w.deliver("x"), c.want...)
	}
	w.expect(len(w.sent(transfer)), "9")
}

func TestWhileTheAMFPagesDeliverWaitsForWordOfFailure(t *testing.T) {
	w := newWorld(t)
	w.open("")
	w.answer(transfer, func(rw http.ResponseWriter, r *http.Request) {
		rw.Header().Set("location", w.peer.URL+"/message")
		reply(202, `{"cause":"ATTEMPTING_TO_REACH_UE"}`)(rw, r)
	})
	answer := make(chan *sbi.Message, 1)
	const failure = `{"cause":"UE_NOT_RESPONDING","n1n2MsgDataUri":"x","maxWaitingTime":30}`

	go func() { answer <- w.deliver("x") }()
	w.await(transfer, 1, 0)
	w.expect(w.post(w.callback(transfer, "n1n2FailureTxfNotifURI"), sbi.MediaJSON, failure), "status=204")
	w.expect(<-answer, "status=504", "UE_NOT_REACHABLE", `"maxWaitingTime":30`)

	go func() { answer <- w.deliver("x") }()
	testenv.Eventually(t, "silence counts as success", func() bool {
		w.clock.Advance(time.Second)
		return len(answer) > 0
	})
	w.expect(<-answer, "status=204")
	w.expect(w.post(w.callback(transfer, "n1n2FailureTxfNotifURI"), sbi.MediaJSON, failure), "status=204")
}
