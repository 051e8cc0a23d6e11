package smf_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

const (
	noError    = "<nil>"
	rateLimit  = `,"smContextConfig":{"smalDataRateControl":{"timeUnit":"HOUR","maxPacketRateUl":9}}`
	rateStatus = `"smallDataRateStatus":{"remainPacketsUl":4,"validityTime":"2026-01-01T13:00:00Z"}`
)

func TestASessionIsOpenedUsedUpdatedAndClosed(t *testing.T) {
	w := newWorld(t)
	ref := w.open(`,"nefId":"nef7","afId":"app"`)
	w.expect(w.last("sm-contexts"), inheritsUrgency, `"niddInfo":{"gpsi":"msisdn-15550001","afId":"app"}`, `"nefId":"nef7"`, "Discovery-Nef-Id:[nef7]",
		"nfset=set1.smfset", "SMF-5a7c1f0e", `"dlNiddEndPoint":"`+ownRoot+"/nsmf-nidd/v1/pdu-sessions/", "!rdsSupport")
	w.Close()
	w.start()

	w.expect(w.Uplink(t.Context(), ref, []byte("12345678"), urgent), noError)
	w.expect(w.last("deliver"), "/sm-contexts/c1/deliver", "application/octet-stream", "\r\n12345678\r\n", inheritsUrgency, "Routing-Binding:["+nefSet)
	off := &model.SmContextConfiguration{ServPlmnDataRateCtl: model.Nullable[int]{Present: true, Null: true}}
	w.expect(w.Update(t.Context(), ref, off, urgent), noError)
	w.expect(w.last("update"), `"servPlmnDataRateCtl":null`, inheritsUrgency)

	session, err := w.Release(t.Context(), ref, urgent)
	w.expect(err, noError)
	w.expect(session, `"state":"RELEASED"`, `"maxPacketSize":8`)
	w.expect(w.last("release"), "PDU_SESSION_RELEASED", inheritsUrgency)
	w.expect(w.Uplink(t.Context(), ref, []byte("x"), nil), "404")
	w.expect(w.deliver("x"), "status=404", "CONTEXT_NOT_FOUND")
	left, _, _ := w.List(t.Context(), "sessions", "", "", 10)
	w.expect(len(left), "0")
}

func TestTheNEFsRefusalsReachTheCaller(t *testing.T) {
	w := newWorld(t)
	ref := w.open("")
	for want, answer := range map[string]http.HandlerFunc{
		"403 USER_UNKNOWN":         reply(403, `{"cause":"USER_UNKNOWN"}`),
		"429":                      reply(429, ""),
		"502 INBOUND_SERVER_ERROR": reply(401, ""),
		"504 OUTCOME_UNKNOWN":      hangUp,
	} {
		w.answer("sm-contexts", answer)
		w.answer("deliver", answer)
		_, err := w.Open(t.Context(), w.request(""), nil)
		w.expect(err, want)
		w.expect(w.Uplink(t.Context(), ref, []byte("x"), nil), want)
	}
	w.expect(len(w.sent("deliver")), "4")
	w.expect(w.Uplink(t.Context(), ref, nil, nil), "400")
	w.expect(w.Uplink(t.Context(), ref, []byte("123456789"), nil), "413")
	w.expect(w.Uplink(t.Context(), "nonsense", []byte("x"), nil), "404")

	w.answer("deliver", reply(404, `{"cause":"CONTEXT_NOT_FOUND"}`))
	w.expect(w.Uplink(t.Context(), ref, []byte("x"), nil), "404")
	_, err := w.Session(t.Context(), ref)
	w.expect(err, "404")
}

func TestAReleaseIsRetriedAcrossARestart(t *testing.T) {
	w := newWorld(t)
	ref := w.open("")
	w.answer("release", reply(503, ""))
	session, _ := w.Release(t.Context(), ref, nil)
	w.expect(session, "RELEASING")
	w.expect(w.deliver("x"), "status=404")
	w.await("release", 3, time.Second)
	w.Close()
	w.answer("release", nil)
	w.start()
	testenv.Eventually(t, "the session is gone", func() bool {
		w.clock.Advance(time.Second)
		_, err := w.Session(t.Context(), ref)
		return err != nil
	})
}

func TestReopeningReleasesTheOldContext(t *testing.T) {
	w := newWorld(t)
	old, ref := w.open(""), w.open("")
	w.await("release", 1, 0)
	w.expect(w.last("release"), "/c1/release")
	w.expect(w.Uplink(t.Context(), old, []byte("x"), nil), "404")
	w.expect(w.Uplink(t.Context(), ref, []byte("x"), nil), noError)
}

func TestTheRateStatusOfAnEndedSessionIsResumedWhileItIsValid(t *testing.T) {
	w := newWorld(t)
	w.answer("release", reply(200, "{"+rateStatus+"}"))
	session, _ := w.Release(t.Context(), w.open(rateLimit), nil)
	w.expect(session, rateStatus)
	ref := w.open(rateLimit)
	w.expect(w.last("sm-contexts"), rateStatus)

	notify := w.callback("sm-contexts", "notificationUri")
	w.expect(w.post(notify, sbi.MediaJSON, `{"status":"RELEASED"}`), "status=400", "/smContextId")
	w.expect(w.post(notify, sbi.MediaJSON, `{"status":"SOMETHING_NEW","smContextId":"c2"}`), "status=204")
	w.expect(w.deliver("x"), "status=204")
	for range 2 {
		w.expect(w.post(notify, sbi.MediaJSON, `{"status":"RELEASED","smContextId":"c2",`+rateStatus+`}`), "status=204")
	}
	w.expect(w.deliver("x"), "status=404")
	session, _ = w.Session(t.Context(), ref)
	w.expect(session, "RELEASED", rateStatus)

	testenv.Eventually(t, "the status has run out", func() bool {
		w.clock.Advance(time.Minute)
		_, err := w.Session(t.Context(), ref)
		return err != nil
	})
	w.expect(w.post(notify, sbi.MediaJSON, `{"status":"RELEASED","smContextId":"c2"}`), "status=404")
	w.open(rateLimit)
	w.expect(w.last("sm-contexts"), "!smallDataRateStatus")
	w.expect(len(w.sent("release")), "1")
}

func TestADeliverThatOvertakesTheAnswerToCreateWaitsForIt(t *testing.T) {
	w := newWorld(t)
	early := make(chan *sbi.Message)
	w.answer("sm-contexts", func(rw http.ResponseWriter, r *http.Request) {
		go func() { early <- w.deliver("buffered") }()
		time.Sleep(20 * time.Millisecond)
		w.created(rw, r)
	})
	w.open("")
	w.expect(<-early, "status=204")
}
