package nef_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
)

const success = "SUCCESS_NEXT_HOP_ACKNOWLEDGED"

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func TestDownlinkGoesAtOnceToADeviceThatIsAwake(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	w.attach()
	w.header.Set(sbi.HeaderTraceparent, traceparent)
	w.expect(w.send(config, "\x00on\xff", meter+`,"priority":2`), 200, success, "!self")
	got := w.smf.received()[0]
	w.equal("the path", got.Path, "/nsmf-nidd/v1/pdu-sessions/"+meterSUPI+"-5/deliver")
	w.equal("the data", binaryPart(got.Message), "\x00on\xff")
	w.equal("the priority", got.Header.Priority(), 2)
	w.equal("the trace", got.Header.Get(sbi.HeaderTraceparent), traceparent)
	w.equal("notifications", len(w.app.received()), 0)
}

func TestDownlinkWaitsForASessionInOrderOfPriority(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	first := w.buffer(config, "a")
	w.buffer(config, "low", `"priority":99`)
	w.buffer(config, "b", `"pdnEstablishmentOption":"SEND_TRIGGER"`)
	w.buffer(config, "urgent", `"priority":1`)
	w.expect(w.call("GET", first, ""), 200, `"deliveryStatus":"BUFFERING"`, `"self":"`+first+`"`)
	w.expect(w.call("GET", config, ""), 200, first)
	w.restart()
	w.attach()
	w.equal("the order", packets(w.await(w.smf, 4)), "[urgent a b low]")
	w.equal("the priority of a buffered packet", w.smf.received()[0].Header.Priority(), 1)
	w.equal("the results", told(w.await(w.app, 4)), []string{success, success, success, success})
	w.holds(w.app.received()[1].Body, `"niddDownlinkDataTransfer":"`+first+`"`)
	w.expect(w.call("DELETE", first, ""), 404, "ALREADY_DELIVERED")
	w.equal("the list", string(w.call("GET", config+"/downlink-data-deliveries", "").Body), "[]")
}

func TestASleepingDeviceIsLeftAloneForItsMaxWaitingTime(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	w.attach()
	w.smf.answer(asleepFor(90))
	const wakes = `"requestedRetransmissionTime":"2026-01-01T12:01:30Z"`
	w.expect(w.send(config, "1", meter), 201, "BUFFERING_TEMPORARILY_NOT_REACHABLE", wakes)
	w.smf.answer(nil)
	w.buffer(config, "2")
	w.expect(w.send(config, "now", meter+`,"maximumLatency":0`), 500, `"cause":"TEMPORARILY_NOT_REACHABLE"`, wakes)
	w.settle()
	got := w.smf.received()
	w.equal("the Delivers", packets(got), "[1 1 2]")
	if waited := got[1].at.Sub(got[0].at); waited < 90*time.Second {
		t.Errorf("the second Deliver came after %v", waited)
	}
	w.expect(w.send(config, "3", meter), 200)
}

func TestWithNoMaxWaitingTimeTheNEFTriesAgainAfterPauses(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	w.attach()
	w.smf.answer(reply(504, `{"cause":"UE_NOT_REACHABLE"}`, "content-type", sbi.MediaProblem))
	w.expect(w.send(config, "1", meter), 201, "BUFFERING_TEMPORARILY_NOT_REACHABLE", "!requestedRetransmissionTime")
	got := w.awaitWhile(time.Second, w.smf, 3)
	if first, second := got[1].at.Sub(got[0].at), got[2].at.Sub(got[1].at); first < 8*time.Second || second < 16*time.Second {
		t.Errorf("the pauses were %v and %v", first, second)
	}
}

func TestASignOfLifeEndsTheWait(t *testing.T) {
	for name, sign := range map[string]func(w *world, context string){
		"uplink":      func(w *world, context string) { w.uplink(context, "reading") },
		"new session": func(w *world, _ string) { w.attach() },
		"update": func(w *world, context string) {
			w.post(context+"/update", sbi.MediaJSON, `{"dlNiddEndPoint":"`+w.smf.URL+`/nsmf-nidd/v1/pdu-sessions/x"}`)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			config, context := w.configure(meter), w.attach()
			w.smf.answer(asleepFor(3600))
			w.buffer(config, "1")
			w.smf.answer(nil)
			sign(w, context)
			w.equal("the Delivers", packets(w.await(w.smf, 2)), "[1 1]")
		})
	}
}

func TestAnUplinkDuringADeliverOutweighsItsRefusal(t *testing.T) {
	w := newWorld(t)
	w.buffer(w.configure(meter), "1")
	release := w.stall(w.smf, asleepFor(3600))
	context := w.attach()
	w.await(w.smf, 1)
	w.expect(w.uplink(context, "awake"), 204)
	w.smf.answer(nil)
	release()
	w.equal("the news", told(w.await(w.app, 2)), []string{"awake", success})
}

func TestDownlinkExpiresAfterItsMaximumLatency(t *testing.T) {
	w := newWorld(t, func(o *nef.Options) { o.MaxLatency = time.Minute })
	config := w.configure(meter)
	short := w.buffer(config, "short", `"maximumLatency":10`)
	w.expect(w.send(config, "long", meter+`,"maximumLatency":9223372036854775807`), 201, `"maximumLatency":60`)
	w.clock.Advance(11 * time.Second)
	w.holds(w.await(w.app, 1)[0].Body, short, "FAILURE_TIMEOUT")
	w.expect(w.call("GET", short, ""), 404, "!ALREADY_DELIVERED")
	w.attach()
	w.equal("the Delivers", packets(w.await(w.smf, 1)), "[long]")
}

func TestDownlinkRefusals(t *testing.T) {
	w := newWorld(t, func(o *nef.Options) { o.MaxBuffered, o.MaxPacketSize = 2, 4 })
	config := w.configure(meter + `,"pdnEstablishmentOption":"INDICATE_ERROR"`)
	const wait = meter + `,"pdnEstablishmentOption":"WAIT_FOR_UE"`
	for _, c := range []struct {
		data, attributes string
		status           int
		want             string
	}{
		{"x", meter, 500, `"cause":"NO_PDN_CONNECTION"`},
		{"x", wait + `,"maximumLatency":0`, 500, "NO_PDN_CONNECTION"},
		{"12345", wait, 403, "DATA_TOO_LARGE"},
		{"", wait, 400, `"param":"/data"`},
		{"x", `"msisdn":"15550001"`, 403, "OPERATION_PROHIBITED"},
		{"x", fleet, 403, "OPERATION_PROHIBITED"},
		{"x", meter + `,"msisdn":"15550001"`, 400, "invalidParams"},
		{"x", wait + `,"maximumLatency":-1`, 400, "/maximumLatency"},
		{"x", wait + `,"reliableDataService":true`, 403, "RDS"},
		{"x", wait + `,"rdsPort":{"portUE":1,"portSCEF":1}`, 403, "RDS_PORT_UNKNOWN"},
		{"1234", wait, 201, "BUFFERING"},
		{"x", wait, 201, "BUFFERING"},
		{"x", wait, 403, "QUOTA_EXCEEDED"},
	} {
		w.expect(w.send(config, c.data, c.attributes), c.status, c.want)
	}
	w.expect(w.call("POST", config+"/downlink-data-deliveries", `{`+meter+`,"data":"not base64"}`), 400, "/data")
	w.expect(w.send(config+"x", "x", meter), 404)
	for outcome, want := range map[string]int{"no_session": 2, "too_large": 1, "buffered": 2, "quota_exceeded": 1} {
		w.equal(outcome, w.counted("packets_total", "downlink", outcome), want)
	}
}

func TestOnlyAPacketThatSurelyDidNotGoIsSentAgain(t *testing.T) {
	for name, c := range map[string]struct {
		smf           http.HandlerFunc
		cause, status string
	}{
		"no answer":       {hangUp, "TIMEOUT", "FAILURE"},
		"500":             {status(500), "TIMEOUT", "FAILURE"},
		"504":             {reply(504, `{"cause":"TIMED_OUT_REQUEST"}`), "TIMEOUT", "FAILURE"},
		"504 with a wait": {reply(504, `{"maxWaitingTime":5}`), "", success},
		"403":             {status(403), "NEXT_HOP", "FAILURE_NEXT_HOP"},
		"503":             {status(503), "", success},
		"AMF overload":    {reply(502, `{"cause":"INBOUND_SERVER_ERROR"}`), "", success},
		"not reached":     {reply(504, `{"cause":"TIMED_OUT_REQUEST"}`, "server", "SCP-a"), "", success},
		"404 too early":   {status(404), "", success},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			config := w.configure(meter)
			w.buffer(config, "buffered")
			w.smf.answer(c.smf)
			w.attach()
			w.await(w.smf, 1)
			w.smf.answer(nil)
			w.settle()
			w.equal("the result", told(w.app.received()), []string{c.status})
			w.equal("sent again", len(w.smf.received()) == 2, c.status == success)

			w.attach()
			w.smf.answer(c.smf)
			if resp := w.send(config, "direct", meter); c.cause == "" {
				w.expect(resp, 201)
			} else {
				w.expect(resp, 500, `"cause":"`+c.cause+`"`)
			}
		})
	}
}

func TestASessionThatTheSMFHasLostIsReleased(t *testing.T) {
	w := newWorld(t)
	config, context := w.configure(meter), w.attach()
	w.clock.Advance(time.Minute)
	w.smf.answer(status(404))
	w.expect(w.send(config, "kept", meter), 201, `"BUFFERING"`)
	w.expect(w.uplink(context, "x"), 404)
	w.smf.answer(nil)
	w.attach()
	w.equal("the result", told(w.await(w.app, 1)), []string{success})
}

func TestAPacketInFlightAtACrashIsReportedAndNotRepeated(t *testing.T) {
	var s faultyStore
	w := newWorld(t, s.use)
	config := w.configure(meter)
	first := w.buffer(config, "1")
	w.buffer(config, "2")
	w.stall(w.smf, hangUp)
	w.attach()
	w.await(w.smf, 1)
	w.expect(w.call("GET", first, ""), 200, "SENDING")
	w.expect(w.call("DELETE", first, ""), 409, `"cause":"SENDING"`)

	s.down.Store(true) // so that the NEF leaves no last word
	w.Close()
	s.down.Store(false)
	w.smf.answer(nil)
	w.start()
	w.settle()
	w.equal("the Delivers", packets(w.smf.received()), "[1 2]")
	w.equal("the results", told(w.app.received()), []string{"FAILURE", success})
}

func TestAResultOutwaitsAnOutageOfTheStore(t *testing.T) {
	var s faultyStore
	w := newWorld(t, s.use)
	w.buffer(w.configure(meter), "1")
	release := w.stall(w.smf, status(204))
	w.attach()
	w.await(w.smf, 1)
	s.down.Store(true)
	before := s.writes.Load()
	release()
	testenv.Eventually(t, "a write has failed", func() bool { return s.writes.Load() > before })
	s.down.Store(false)
	w.settle()
	w.equal("the result", told(w.app.received()), []string{success})
}

func TestAPacketWhoseMarkWasInDoubtIsStillSent(t *testing.T) {
	var s faultyStore
	w := newWorld(t, s.use)
	w.buffer(w.configure(meter), "1")
	s.doubt.Store(true)
	w.attach()
	w.settle()
	w.equal("the Delivers and the result", append(packets(w.smf.received()), told(w.app.received())...), []string{"1", success})
}

func TestABufferedPacketCanBeReplacedPatchedAndCancelled(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	a, b, c, d := w.buffer(config, "a"), w.buffer(config, "b"), w.buffer(config, "c"), w.buffer(config, "d")
	w.expect(w.call("PUT", a, `{`+meter+`,"data":"`+encoded("A")+`","maximumLatency":500}`), 200, encoded("A"), `"maximumLatency":500`)
	w.expect(w.call("PUT", a, `{"msisdn":"15550001","data":"AA=="}`), 403)
	w.expect(w.call("PATCH", a, `{"data":"`+encoded(strings.Repeat("x", 1359))+`"}`), 403, "DATA_TOO_LARGE")
	w.expect(w.call("PATCH", b, `{"data":"`+encoded("B")+`"}`), 200, encoded("B"))
	w.expect(w.call("PATCH", d, `{"priority":5}`), 200, encoded("d"), `"priority":5`)
	w.expect(w.call("DELETE", c, ""), 204)
	w.expect(w.call("DELETE", c, ""), 404)
	w.attach()
	w.settle()
	w.equal("the Delivers", packets(w.smf.received()), "[d A B]")
	w.equal("notifications", len(w.app.received()), 3)
}

func TestAConfigurationCanBringItsFirstPacket(t *testing.T) {
	w := newWorld(t)
	with := func(attributes string) string {
		return `{"notificationDestination":"` + w.app.URL + `/notify",` + meter + `,"niddDownlinkDataTransfers":[{"data":"AQ==",` + attributes + `}]}`
	}
	w.expect(w.call("POST", w.api+"/configurations", with(`"msisdn":"15550001"`)), 400)
	w.expect(w.call("POST", w.api+"/configurations", with(meter+`,"maximumLatency":0`)), 201, "FAILURE_NEXT_HOP")
	w.expect(w.call("POST", w.api+"/configurations", with(meter)), 201, "/downlink-data-deliveries/", "BUFFERING")
	w.attach()
	w.equal("the results", told(w.await(w.app, 2)), []string{"FAILURE_NEXT_HOP", success})
}
