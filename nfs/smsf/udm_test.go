package smsf_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsf"
)

const secondAccess = `,"additionalAccessType":"NON_3GPP_ACCESS"`

// udmSaw checks the calls to the UDM that a step makes, by method and last path segment.
func (r *rig) udmSaw(step func(), want ...string) {
	r.Helper()
	before := len(r.Calls("/nudm-"))
	step()
	var got []string
	for _, call := range r.Calls("/nudm-")[before:] {
		target, _ := sbi.SplitPath(call.Path)
		got = append(got, call.Method+" "+target[strings.LastIndex(target, "/")+1:])
	}
	if !slices.Equal(got, want) {
		r.Fatalf("the UDM saw %q, want %q", got, want)
	}
}

func (r *rig) notification(changes string) *sbi.Message {
	target := r.callbackPath(string(r.lastCall(subscribe).Body), "callbackReference")
	return Request("POST", target, `{"notifyItems":[{"resourceId":"http://udm.test/nudm-sdm/v2/`+supi+`/sms-mng-data","changes":[`+changes+`]}]}`)
}

func TestRegistrationFollowsTheAccessTypes(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		step := func(req *sbi.Message, status int) func() { return func() { Expect(r, r.do(req), status, "") } }
		r.udmSaw(step(Request("PUT", path, document("")), 201), "PUT smsf-3gpp-access", "GET sms-mng-data", "POST sdm-subscriptions")
		ExpectJSON(r, r.lastCall(register).Body,
			`{"smsfInstanceId":"`+instanceID(1)+`","smsfSetId":"`+setID+`","plmnId":{"mcc":"001","mnc":"01"},"smsfSbiSupInd":true}`)
		ExpectHeader(r, r.lastCall(subscribe), sbi.HeaderBinding, "bl=nf-instance; nfinst="+instanceID(1)+"; nfset="+setID)

		r.udmSaw(step(Request("PUT", path, strings.Replace(document(""), amfID, otherAMF, 1)), 204))
		r.udmSaw(step(Request("PUT", path, document(secondAccess)), 204), "PUT smsf-non-3gpp-access", "GET sms-mng-data")
		r.udmSaw(step(Request("PUT", path, strings.Replace(document(""), "3GPP", "NON_3GPP", 1)), 204), "DELETE smsf-3gpp-access")
		r.udmSaw(step(patch("", `{"op":"add","path":"/additionalAccessType","value":"3GPP_ACCESS"}`), 204), "PUT smsf-3gpp-access", "GET sms-mng-data")
		r.udmSaw(step(Request("DELETE", path, ""), 204), "DELETE 7", "DELETE smsf-3gpp-access", "DELETE smsf-non-3gpp-access")
	})
}

func TestRefusedActivationLeavesNothingBehind(t *testing.T) {
	for name, c := range map[string]struct {
		call   string
		answer *sbi.Message
		status int
		cause  string
	}{
		"unknown user":   {register, Refusal(404, "USER_NOT_FOUND"), 404, "USER_NOT_FOUND"},
		"no roaming":     {register, Refusal(403, "ROAMING_NOT_ALLOWED"), 403, "SERVICE_NOT_ALLOWED"},
		"UDM down":       {register, ProxyError(504, "TARGET_NF_NOT_REACHABLE"), 504, "TARGET_NF_NOT_REACHABLE"},
		"UDM congested":  {register, Refusal(503, "NF_CONGESTION"), 502, "INBOUND_SERVER_ERROR"},
		"no token":       {register, ProxyError(403, "ACCESS_TOKEN_DENIED"), 502, "INBOUND_SERVER_ERROR"},
		"no data":        {readData, Refusal(404, "DATA_NOT_FOUND"), 403, "SERVICE_NOT_ALLOWED"},
		"not subscribed": {readData, JSON(200, `{"moSmsSubscribed":false}`), 403, "SERVICE_NOT_ALLOWED"},
		"barred":         {readData, JSON(200, `{"moSmsSubscribed":true,"moSmsBarringAll":true}`), 403, "SERVICE_NOT_ALLOWED"},
		"garbage":        {readData, JSON(200, `[`), 502, "INBOUND_SERVER_ERROR"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, smsf.Options{}, func(r *rig) {
				r.withUDM(bothWays)
				r.Answer(c.call, c.answer)
				Expect(r, r.put(""), c.status, c.cause)
				if c.call == readData {
					r.called("DELETE /nudm-uecm", 1)
				}
				r.called(subscribe, 0)
				Expect(r, r.do(Request("DELETE", path, "")), 404, "CONTEXT_NOT_FOUND")
			})
		})
	}
}

func TestVanishedUDMDoesNotHandOverToThePolicy(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		r.put("")
		r.Answer("/nudm-", ProxyError(400, "NF_DISCOVERY_FAILURE"))
		Expect(r, r.put(secondAccess), 504, "TARGET_NF_NOT_REACHABLE")
		ExpectJSON(r, r.stored(), document(""))
		Expect(r, r.do(Request("DELETE", path, "")), 204, "")
		r.counted("udm_failures_total", "deregister", 1)
	})
}

func TestBarredSenderIsToldWhy(t *testing.T) {
	for data, cause := range map[string]string{
		`{"mtSmsSubscribed":true}`: "32",
		`{"mtSmsSubscribed":true,"moSmsSubscribed":true,"moSmsBarringAll":true}`: "08",
	} {
		run(t, smsf.Options{}, func(r *rig) {
			r.withUDM(data)
			r.put("")
			Expect(r, r.do(uplink(CPData(0x09, submit(1)))), 403, "SERVICE_NOT_ALLOWED")
			r.hears("8904", CPData(0x89, "05 01 01"+cause))
			r.called(centre, 0)
			r.delivers()
		})
	}
}

func TestRoamingBarAppliesOnlyAbroad(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		const visitor = "imsi-262010000000001"
		r.withUDM(`{"moSmsSubscribed":true,"mtSmsSubscribed":true,"mtSmsBarringRoaming":true}`)
		r.put("")
		r.delivers()
		Expect(r, r.do(Request("PUT", sbi.OpActivate.Path(visitor), strings.Replace(document(""), supi, visitor, 1))), 201, "")
		Expect(r, r.do(Post(sbi.OpSendMTSMS.Path(visitor), SmsData, deliver(1))), 403, "SERVICE_NOT_ALLOWED")
	})
}

func TestNotificationChangesBarringButNotTheETag(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		tag := r.put("").Header.Get("etag")
		bar := r.notification(`{"op":"ADD","path":"/mtSmsBarringAll","newValue":true}`)
		forged := bar.Clone()
		forged.Path += "A"
		Expect(r, r.do(forged), 404, "CONTEXT_NOT_FOUND")
		r.delivers()

		resp := r.do(bar)
		Expect(r, resp, 204, "")
		if openapitest.Available(r) {
			openapitest.Callback(r, "nudm-sdm", "datachangeNotification", bar, resp)
		}
		Expect(r, r.do(mtRequest(deliver(1))), 403, "SERVICE_NOT_ALLOWED")
		r.counted("transfers_total", "barred mt barred", 1)
		r.do(r.notification(`{"op":"REMOVE","path":"/mtSmsBarringAll"}`))
		r.delivers()
		r.do(r.notification(`{"op":"REPLACE","path":"","newValue":{"moSmsSubscribed":true}}`))
		Expect(r, r.do(mtRequest(deliver(1))), 403, "SERVICE_NOT_ALLOWED")

		r.do(r.notification(`{"op":"MOVE","from":"/moSmsSubscribed","path":"/mtSmsSubscribed"}`))
		r.udmSaw(r.delivers, "GET sms-mng-data", "DELETE 7", "POST sdm-subscriptions")
		Expect(r, r.do(With(Request("DELETE", path, ""), "if-match", tag)), 204, "")
	})
}

func TestUnwatchedDataIsReadAgain(t *testing.T) {
	expiring := With(JSON(201, `{"expires":"2026-01-01T12:05:00Z"}`), "location", "/sdm-subscriptions/7")
	for _, subscription := range []*sbi.Message{Refusal(501, ""), expiring} {
		run(t, smsf.Options{}, func(r *rig) {
			r.withUDM(bothWays)
			r.Answer(subscribe, subscription)
			Expect(r, r.put(""), 201, "")
			r.udmSaw(r.delivers)
			r.Answer(readData, ProxyError(504, "TARGET_NF_NOT_REACHABLE"))
			r.pass(5 * time.Minute)
			r.udmSaw(r.delivers, "GET sms-mng-data")
			r.udmSaw(r.delivers)
			r.Answer(readData, JSON(200, `{"moSmsSubscribed":true}`))
			r.pass(time.Minute)
			Expect(r, r.do(mtRequest(deliver(1))), 403, "SERVICE_NOT_ALLOWED")
		})
	}
}

func TestMemoryAvailableReachesTheUDM(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		r.withUDM(bothWays)
		r.put("")
		r.udmSaw(func() { r.says(CPData(0x09, "06 01")) }, "PATCH smsf-3gpp-access")
		ExpectJSON(r, r.lastCall("PATCH").Body, `{"smsfInstanceId":"`+instanceID(1)+`","smsfSetId":"`+setID+`","ueMemoryAvailableInd":true}`)
		r.hears("8904", CPData(0x89, "03 01"))

		// Open5GS answers 400.
		for _, refusal := range []*sbi.Message{Refusal(400, ""), Refusal(405, ""), Refusal(501, ""), Refusal(404, "CONTEXT_NOT_FOUND")} {
			r.Answer("PATCH", refusal)
			r.udmSaw(func() { r.says(CPData(0x19, "06 02")) }, "PATCH smsf-3gpp-access", "PUT smsf-3gpp-access")
			r.hears("9904", CPData(0x99, "03 02"))
			r.says("1904")
		}

		r.Answer("PATCH", Unanswered())
		r.says(CPData(0x29, "06 03"))
		r.hears("a904", CPData(0xa9, "05 03 0126"))
		r.called(centre, 0)
	})
}

func TestPriorityAndTraceCarryOverToEveryCall(t *testing.T) {
	run(t, smsf.Options{}, func(r *rig) {
		const trace = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"
		marked := func(req *sbi.Message) *sbi.Message { return With(atPriority("2", req), "traceparent", trace) }
		r.withUDM(bothWays)
		r.do(marked(Request("PUT", path, document(""))))
		r.do(marked(uplink(CPData(0x09, submit(1)))))
		r.do(marked(uplink(CPData(0x19, "06 02"))))
		r.pass(tc1)
		r.start(marked(mtRequest(deliver(1))))
		r.says(r.receives().rpAck())
		r.do(marked(Request("DELETE", path, "")))
		for _, call := range r.called("", 15) {
			ExpectHeader(r, call, sbi.HeaderMessagePriority, "2")
			ExpectHeader(r, call, "traceparent", trace)
			ExpectHeader(r, call, "user-agent", "SMSF-"+instanceID(1))
		}
	})
}
