package smf_test

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
)

const transfer = "n1-n2-messages"

func TestDeliverBecomesAnN1N2MessageTransfer(t *testing.T) {
	w := newWorld(t)
	w.open(`,"amfId":"5a7c1f0e-0000-4000-8000-0000000000aa"`)
	w.expect(w.deliver("\x00on\xff"), "status=204")
	w.expect(w.last(transfer), "/namf-comm/v1/ue-contexts/nai-a~b%2Fc@example.net/", `"mtData":{"contentId"`, `"pduSessionId":5`, `"extBufSupport":true`,
		"!n1MessageContainer", `"nfId":"5a7c1f0e-0000-4000-8000-000000000001"`, "application/vnd.3gpp.5gnas", "\r\n\x00on\xff\r\n", inheritsUrgency, "Target-Nf-Instance-Id:[5a7c1f0e-0000-4000-8000-0000000000aa]")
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
		{reply(200, `{"cause":"N1_MSG_NOT_TRANSFERRED"}`), []string{"status=504", notReachable}},
		{reply(503, ""), []string{"status=502", "INBOUND_SERVER_ERROR"}},
		{reply(504, `{"cause":"TARGET_NF_NOT_REACHABLE"}`), []string{"status=504", `"cause":"TARGET_NF_NOT_REACHABLE"`, "!" + unknown}},
		{reply(400, ""), []string{"status=403"}},
		{reply(500, ""), []string{"status=504", unknown}},
		{hangUp, []string{"status=504", unknown}},
	} {
		w.answer(transfer, c.amf)
		w.expect(w.deliver("x"), c.want...)
	}
	w.expect(len(w.sent(transfer)), "10")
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

func TestAFailureThatComesLateReachesTheNEF(t *testing.T) {
	for cause, state := range map[string]string{"WAITING_FOR_ASYNCHRONOUS_TRANSFER": "stored", "ATTEMPTING_TO_REACH_UE": "initiated"} {
		t.Run(cause, func(t *testing.T) {
			withScriptedNEF(t, func(w *world, core *nftest.Peers) {
				core.Answer(transfer, nftest.JSON(202, `{"cause":"`+cause+`"}`))
				deliver := nftest.Post(sbi.OpDeliverDownlink.Path(w.open("")), `{"mtData":{"contentId":"pdu"}}`, "01")
				// Another vendor's NEF cannot be told later, so it is told nothing that may turn out false.
				w.expect(w.ServeSBI(w.Context(), deliver), map[string]string{"stored": "no-retry=true", "initiated": "status=204"}[state])
				deliver.Header.Add("sbiproxy-failure-uri", "http://nef.test/prefix/nef-callback/v1/transfer-failure/app~packet1")
				w.expect(w.ServeSBI(w.Context(), deliver), "status=204", "sbiproxy-transfer "+state)

				time.Sleep(time.Hour)
				var sent struct{ N1N2FailureTxfNotifURI string }
				body, _ := nftest.Parts(w, core.Calls(transfer)[1])
				w.expect(json.Unmarshal([]byte(body), &sent), noError)
				const failure = `{"cause":"UE_NOT_RESPONDING","n1n2MsgDataUri":"x"}`
				core.Answer("/transfer-failure/", nftest.JSON(503, ""))
				w.expect(w.ServeSBI(w.Context(), nftest.Request("POST", strings.TrimPrefix(sent.N1N2FailureTxfNotifURI, ownRoot), failure)), "status=204")
				synctest.Wait()
				core.Answer("/transfer-failure/", nftest.JSON(204, ""))
				time.Sleep(time.Minute)
				reports := core.Calls("/transfer-failure/app~packet1")
				w.expect(len(reports), "2")
				nftest.ExpectHeader(w, reports[1], sbi.HeaderRoutingBinding, nefSet)
				nftest.ExpectJSON(w, reports[1].Body, failure)
				last := w.history[len(w.history)-1]
				w.expect(last.Outcome+" of "+last.SUPI, "paging_failed_late of "+supi)
			})
		})
	}
}

// The callback needs no access token, so it must not lend the SMF's identity to its caller.
func TestAFailureIsPassedOnOnlyToAnNEFsCallback(t *testing.T) {
	withScriptedNEF(t, func(w *world, core *nftest.Peers) {
		const release = "http://nef.test/nnef-smcontext/v1/sm-contexts/another/release"
		for _, uri := range []string{release, release + "?/nef-callback/v1/transfer-failure/x", release + "#/nef-callback/v1/transfer-failure/x"} {
			path := "/smf-callback/v1/n1n2-failure/x." + base64.RawURLEncoding.EncodeToString([]byte(uri+" "))
			w.expect(w.ServeSBI(w.Context(), nftest.Request("POST", path, `{"cause":"PDU_SESSION_RELEASED","n1n2MsgDataUri":"x"}`)), "status=204")
		}
		time.Sleep(time.Minute)
		if calls := core.Calls("/another/"); len(calls) > 0 {
			w.Fatalf("the SMF has called %s", calls[0].Path)
		}
	})
}
