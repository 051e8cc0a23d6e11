package nef_test

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
)

func TestCreateStatesWhatTheNEFSupports(t *testing.T) {
	w := newWorld(t)
	w.configure(meter)
	resp := w.create(w.creation(meterSUPI, 5, meterGPSI, `,"rdsSupport":true,"supportedFeatures":"ff"`))
	w.expect(resp, 201, `"maxPacketSize":1358`, `"extBufSupport":true`, `"nefId":"nef1"`, `"supportedFeatures":"0"`, "!rdsSupport")
	w.holds([]byte(resp.Header.Get("location")), "http://nef.example.net/nnef-smcontext/v1/sm-contexts/", "!"+meterSUPI, "!m1@")
	w.holds([]byte(resp.Header.Get(sbi.HeaderBinding)), "nfset=set1.nefset.5gc.mnc001.mcc001")
}

func TestTheSMFsBindingComesBackAsARoutingBinding(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	w.expect(w.create(w.creation(meterSUPI, 5, meterGPSI, ""), sbi.HeaderBinding, "bl=nf-set; nfset=set2.smfset.5gc.mnc001.mcc001; scope=callback"), 201)
	w.expect(w.send(config, "x", meter), 200)
	w.equal("the header", w.smf.received()[0].Header.Get(sbi.HeaderRoutingBinding), "bl=nf-set; nfset=set2.smfset.5gc.mnc001.mcc001")
}

func TestCreateRefusals(t *testing.T) {
	w := newWorld(t, withApplications)
	w.authorise("app")
	w.configure(meter)
	good := w.creation(meterSUPI, 5, meterGPSI, "")
	config := func(c string) string { return w.creation(meterSUPI, 5, meterGPSI, `,"smContextConfig":{`+c+`}`) }
	for _, c := range []struct {
		body   string
		status int
		want   string
	}{
		{w.creation(meterSUPI, 5, `"gpsi":"msisdn-4400000000"`, ""), 403, "USER_UNKNOWN"},
		{w.creation(meterSUPI, 5, `"gpsi":"extgroupid-fleet@example.net"`, ""), 403, "USER_UNKNOWN"},
		{w.creation(meterSUPI, 5, `"gpsi":"extid-m2@example.net"`, ""), 403, "NIDD_CONFIGURATION_NOT_AVAILABLE"},
		{w.creation(meterSUPI, 5, meterGPSI+`,"afId":"other"`, ""), 403, "NIDD_CONFIGURATION_NOT_AVAILABLE"},
		{w.creation(meterSUPI, 256, meterGPSI, ""), 400, `"param":"/pduSessionId"`},
		{strings.Replace(good, `"nefId"`, `"nefID"`, 1), 400, "MANDATORY_IE_MISSING"},
		{strings.Replace(good, `"dnn"`, `"dnn":"a","dnn"`, 1), 400, "INVALID_MSG_FORMAT"},
		{strings.Replace(good, `"notificationUri":"http`, `"notificationUri":"file`, 1), 400, "MANDATORY_IE_INCORRECT"},
		{config(`"servPlmnDataRateCtl":9`), 400, `"param":"/smContextConfig/servPlmnDataRateCtl"`},
		{config(`"smalDataRateControl":{"timeUnit":7}`), 400, "OPTIONAL_IE_INCORRECT"},
	} {
		w.expect(w.create(c.body), c.status, c.want)
	}
	w.expect(w.post("/nnef-smcontext/v1/sm-contexts", "text/plain", good), 415)
	w.expect(w.create(good), 201)
}

func TestAMissingGPSIIsAskedOfTheUDM(t *testing.T) {
	var udm *mock
	w := newWorld(t, func(o *nef.Options) { o.Outgoing = toUDM(o.Outgoing, &udm) })
	udm = w.newMock()
	w.configure(meter)
	for _, c := range []struct {
		udm    http.HandlerFunc
		status int
		want   string
	}{
		{reply(404, `{"cause":"USER_NOT_FOUND"}`), 403, "USER_UNKNOWN"},
		{reply(200, `{"supi":"`+meterSUPI+`"}`), 403, "USER_UNKNOWN"},
		{status(503), 502, "INBOUND_SERVER_ERROR"},
		{reply(200, `{"supi":"`+meterSUPI+`",`+meterGPSI+`}`), 201, meterSUPI},
	} {
		udm.answer(c.udm)
		w.expect(w.create(w.creation(meterSUPI, 5, "", "")), c.status, c.want)
	}
	w.equal("the path", udm.received()[0].Path, "/nudm-sdm/v2/"+meterSUPI+"/id-translation-result")
}

func TestASUPIStaysOutOfTheHeadersSyntax(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.expect(b.create(strings.Replace(b.creation(meterSUPI, 5, "", ""), meterSUPI, `nai-a\u0000b`, 1)), 403, "USER_UNKNOWN")
		b.equal("the header", b.core.Calls("/nudm-sdm/")[0].Header.Get(sbi.HeaderDiscoveryPrefix+"supi"), "nai-a%00b")
	})
}

// toUDM does the proxy's part for requests that name no target.
func toUDM(next sbi.Handler, udm **mock) sbi.Handler {
	return sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if req.Header.Get(sbi.HeaderDiscoveryServiceNames) == "nudm-sdm" {
			req.Header.Add(sbi.HeaderTargetAPIRoot, (*udm).URL)
		}
		return next.ServeSBI(ctx, req)
	})
}

func TestThereIsOneContextForEachPDUSession(t *testing.T) {
	w := newWorld(t)
	w.configure(meter)
	w.configure(`"msisdn":"15550001"`)
	first, second := w.attach(), w.attach()
	w.expect(w.uplink(first, "a"), 404, "CONTEXT_NOT_FOUND")
	w.expect(w.uplink(second, "b"), 204)

	beside := w.expect(w.create(w.creation(meterSUPI, 6, meterGPSI, "")), 201).Header.Get("location")
	third := w.expect(w.create(w.creation(meterSUPI, 5, `"gpsi":"msisdn-15550001"`, "")), 201).Header.Get("location")
	w.expect(w.uplink(second, "c"), 404)
	w.expect(w.uplink(third, "d"), 204)
	w.expect(w.uplink(beside, "e"), 204)
	w.settle()
	w.equal("StatusNotifies for replaced contexts", len(w.smf.received()), 0)
}

func TestADeviceHasAtMostFifteenContexts(t *testing.T) {
	w := newWorld(t)
	w.configure(meter)
	for session := range 15 {
		w.expect(w.create(w.creation(meterSUPI, session, meterGPSI, "")), 201)
	}
	w.expect(w.create(w.creation(meterSUPI, 15, meterGPSI, "")), 500, "INSUFFICIENT_RESOURCES")
}

func TestUpdateMovesTheEndpoints(t *testing.T) {
	w := newWorld(t)
	config, moved := w.configure(meter), w.newMock()
	context := w.attach()
	binding := `bl=nf-set; nfset=set1.smfset.5gc.mnc001.mcc001; recoverytime="Tue, 04 Feb 2020 08:49:37 GMT", bl=nf-instance; nfinst=x`
	w.expect(w.post(context+"/update", sbi.MediaJSON, `{"dlNiddEndPoint":"`+moved.URL+`/a/b/nsmf-nidd/v1/pdu-sessions/7/","notificationUri":"`+moved.URL+`/status"}`,
		sbi.HeaderBinding, binding), 204)
	w.expect(w.send(config, "x", meter), 200)
	w.expect(w.call("DELETE", config, ""), 204)
	requests := w.await(moved, 2)
	w.equal("the paths", []string{requests[0].Path, requests[1].Path}, "[/a/b/nsmf-nidd/v1/pdu-sessions/7/deliver /status]")
	for _, r := range requests {
		w.equal("the routing binding", r.Header.Get(sbi.HeaderRoutingBinding), "bl=nf-set; nfset=set1.smfset.5gc.mnc001.mcc001")
	}
	w.equal("requests to the old SMF", len(w.smf.received()), 0)
}

func TestAReleasedContextIsNotFound(t *testing.T) {
	w := newWorld(t)
	w.configure(meter)
	context := w.attach()
	w.expect(w.post(context+"/release", sbi.MediaJSON, `{}`), 400, "MANDATORY_IE_MISSING")
	w.expect(w.post(context+"/update", sbi.MediaJSON, `{}`), 400, "MANDATORY_IE_MISSING")
	w.expect(w.release(context), 204)
	for _, gone := range []string{context, path.Dir(strings.TrimPrefix(context, "http://nef.example.net")) + "/nonsense"} {
		w.expect(w.release(gone), 404, "CONTEXT_NOT_FOUND")
		w.expect(w.uplink(gone, "x"), 404, "CONTEXT_NOT_FOUND")
		w.expect(w.post(gone+"/update", sbi.MediaJSON, `{}`), 404, "CONTEXT_NOT_FOUND")
	}
}

func TestStatusNotifyFollowsEachKindOfRelease(t *testing.T) {
	for name, end := range map[string]func(w *world, config, context string){
		"deletion": func(w *world, config, _ string) { w.expect(w.call("DELETE", config, ""), 204) },
		"expiry":   func(w *world, _, _ string) { w.clock.Advance(2 * time.Minute) },
		"operator": func(w *world, _, context string) {
			w.equal("Release", w.Release(w.Context(), path.Base(context)), nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			config := w.configure(meter + `,"duration":"2026-01-01T12:01:00Z"`)
			context := w.attach(`"smalDataRateControl":{"timeUnit":"HOUR","maxPacketRateUl":5}`)
			w.expect(w.uplink(context, "x"), 204)
			end(w, config, context)
			note := w.await(w.smf, 1)[0]
			w.holds(note.Body, `"status":"RELEASED"`, `"smContextId":"`+context+`"`, `"remainPacketsUl":4`)
			w.equal("the callback header", note.Header.Get(sbi.HeaderCallback), "Nnef_SMContext_StatusNotify")
			w.expect(w.uplink(context, "x"), 404)
		})
	}
}

func TestStatusNotifyIsRetriedAcrossARestartAndFollowsRedirects(t *testing.T) {
	w := newWorld(t)
	config, second, third := w.configure(meter), w.newMock(), w.newMock()
	w.attach()
	w.smf.answer(status(503))
	w.expect(w.call("DELETE", config, ""), 204)
	w.awaitWhile(time.Second, w.smf, 3)
	w.restart()
	second.answer(reply(308, "", "location", third.URL+"/status/third"))
	w.smf.answer(reply(307, "", "location", second.URL+"/status/second"))
	w.settle()
	w.equal("notifications at the end of the redirects", len(third.received()), 1)
	w.holds(third.received()[0].Body, "RELEASED")
	for _, collection := range w.Collections() {
		left, _, _ := w.List(t.Context(), collection, "", "", 10)
		w.equal("records left in "+collection, len(left), 0)
	}
}

func TestStatusNotifyEndsWithTheSMFsRefusal(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	w.attach()
	w.smf.answer(status(404))
	w.expect(w.call("DELETE", config, ""), 204)
	w.settle()
	w.equal("attempts", len(w.smf.received()), 1)
}

func TestAnOperatorFindsADeviceByAnyOfItsNames(t *testing.T) {
	w := newWorld(t)
	config, context := w.configure(meter), w.attach()
	w.smf.answer(asleepFor(60))
	w.buffer(config, "secret")
	for _, name := range []string{meterSUPI, "extid-m1@example.net", path.Base(context)} {
		found, err := w.Lookup(t.Context(), "devices", name)
		text, _ := json.Marshal(found)
		w.equal("the error for "+name, err, nil)
		w.holds(text, path.Base(context), `"bufferedPackets":1`, `"asleep":true`, "!"+encoded("secret"), "!/notify")
	}
	if _, err := w.Lookup(t.Context(), "devices", "imsi-9"); !errors.Is(err, nfs.ErrNotFound) {
		t.Errorf("an unknown SUPI gave %v", err)
	}
	w.holds([]byte(w.Release(t.Context(), "nonsense").Error()), "404")
}
