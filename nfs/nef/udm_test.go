package nef_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
)

const (
	toAuthorize, toSubscribe, toTranslate = "/nudm-niddau/", "/nudm-ee/", "/nudm-sdm/"

	authorized = `"authorizationData":[{"supi":"` + meterSUPI + `"}]`
)

// lastCall returns the NEF's latest request of a kind, checked against its OpenAPI file.
func (b bubble) lastCall(pattern string) *sbi.Message {
	b.Helper()
	calls := b.core.Calls(pattern)
	if len(calls) == 0 {
		b.Fatalf("there is no request for %s", pattern)
	}
	if openapitest.Available(b) {
		openapitest.Request(b, calls[len(calls)-1])
	}
	return calls[len(calls)-1]
}

// callBack posts to the URI in an attribute of the NEF's latest request of a kind.
func (b bubble) callBack(pattern, attribute, body string) *sbi.Message {
	b.Helper()
	_, rest, _ := strings.Cut(string(b.lastCall(pattern).Body), `"`+attribute+`":"`)
	uri, _, _ := strings.Cut(rest, `"`)
	defer idle()
	return b.post(uri, sbi.MediaJSON, body)
}

func (w *world) tryToConfigure(attributes string) *sbi.Message {
	w.Helper()
	return w.call("POST", w.api+"/configurations", `{"notificationDestination":"`+w.app.URL+`/notify",`+attributes+`}`)
}

// onItsNetwork has the application name its DNN and slice.
func onItsNetwork(o *nef.Options) {
	withApplications(o)
	o.Applications[0].DNN, o.Applications[0].Snssai = "iot", &model.Snssai{Sst: 3}
}

func TestAUDMAuthorizesConfigurationsWhereItOffersTo(t *testing.T) {
	none := nftest.ProxyError(400, sbi.CauseNFDiscoveryFailure)
	for name, c := range map[string]struct {
		udm *sbi.Message
		// unnamed and named are under auto, without and with a DNN and a slice.
		unnamed, named, required int
	}{
		"authorized":      {nftest.JSON(200, "{"+authorized+"}"), 201, 201, 201},
		"run out":         {nftest.JSON(200, `{`+authorized+`,"validityTime":"2020-01-01T00:00:00Z"}`), 403, 403, 403},
		"refused":         {nftest.Refusal(403, "AF_INSTANCE_NOT_ALLOWED"), 403, 403, 403},
		"unknown user":    {nftest.Refusal(404, "USER_NOT_FOUND"), 403, 403, 403},
		"another DNN":     {nftest.Refusal(403, "DNN_NOT_ALLOWED"), 201, 403, 403},
		"another slice":   {nftest.Refusal(403, "SNSSAI_NOT_ALLOWED"), 201, 403, 403},
		"no data":         {nftest.Refusal(404, "DATA_NOT_FOUND"), 201, 403, 403},
		"down":            {nftest.Unanswered(), 201, 503, 503},
		"no UDM":          {none, 201, 201, 503},
		"Open5GS's UDM":   {nftest.Refusal(400, ""), 201, 201, 503},
		"no such route":   {nftest.JSON(404, ""), 201, 201, 503},
		"not implemented": {nftest.JSON(501, ""), 201, 201, 503},
	} {
		for setting, s := range map[string]struct {
			policy       nef.UDMPolicy
			applications func(*nef.Options)
			want         int
		}{
			"unnamed": {nef.UDMAuto, withApplications, c.unnamed}, "named": {nef.UDMAuto, onItsNetwork, c.named},
			"required": {nef.UDMRequired, withApplications, c.required}, "none": {nef.UDMNone, onItsNetwork, 201},
		} {
			t.Run(name+"/"+setting, func(t *testing.T) {
				inBubble(t, func(b bubble) {
					b.authorise("app")
					b.core.Answer(toAuthorize, c.udm)
					b.expect(b.tryToConfigure(meter), s.want)
					b.either(b.create(b.creation(meterSUPI, 5, meterGPSI, "")), s.want == 201, 201, 403, "NIDD_CONFIGURATION_NOT_AVAILABLE")
				}, s.applications, func(o *nef.Options) { o.UDM = s.policy })
			})
		}
	}
	inBubble(t, func(b bubble) {
		b.authorise("app")
		b.core.Answer(toAuthorize, nftest.JSON(200, "{"+authorized+"}"))
		b.configure(meter)
		b.core.Answer(toAuthorize, none)
		b.expect(b.tryToConfigure(meter), 503) // the UDM is only away
	}, onItsNetwork)
}

func TestTheNEFIDThatASessionKeepsIsBounded(t *testing.T) {
	around(t, 512, func(b bubble, n int, within bool) {
		b.configure(meter)
		creation := strings.Replace(b.creation(meterSUPI, 5, meterGPSI, ""), "nef1", strings.Repeat("n", n), 1)
		b.either(b.create(creation), within, 201, 400, "/nefId")
	})
}

func TestAnAuthorizationLimitsAndEndsAConfiguration(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.authorise("app")
		b.core.Answer(toAuthorize, nftest.JSON(200, `{`+authorized+`,"validityTime":"2026-01-01T13:00:00Z"}`))
		config := b.configure(meter + `,"mtcProviderId":"acme","duration":"2026-01-02T00:00:00Z"`)
		asked := b.lastCall(toAuthorize)
		b.equal("the path", asked.Path, "/nudm-niddau/v1/extid-m1@example.net/authorize")
		b.holds(asked.Body, `"dnn":"iot"`, `"snssai":{"sst":3}`, `"afId":"app"`, `"nefId":"nef1"`, `"mtcProviderInformation":"acme"`, `"validityTime":"2026-01-02T00:00:00Z"`)
		b.expect(b.call("GET", config, ""), 200, `"duration":"2026-01-01T13:00:00Z"`)
		b.expect(b.call("PATCH", config, `{"duration":null}`), 200, `"duration":"2026-01-01T13:00:00Z"`)

		update := func(info string) *sbi.Message {
			return b.callBack(toAuthorize, "authUpdateCallbackUri", `{"niddAuthUpdateInfoList":[{`+info+`}]}`)
		}
		b.expect(update(`"authorizationData":{`+authorized+`,"validityTime":"2026-01-05T00:00:00Z"}`), 204)
		b.expect(update(`"authorizationData":{`+authorized+`},"invalidityInd":true,"dnn":"another"`), 204)
		b.clock.Skip(2 * time.Hour)
		b.poll()
		b.expect(b.call("GET", config, ""), 200, `"duration":"2026-01-05T00:00:00Z"`)

		context := b.attach()
		b.core.Answer(toSMF, nftest.JSON(504, `{"maxWaitingTime":600}`))
		b.buffer(config, "x")
		b.expect(update(`"authorizationData":{`+authorized+`},"invalidityInd":true,"niddCause":"SUBSCRIPTION_WITHDRAWAL"`), 204)
		b.settle()
		b.equal("the news", sorted(told(b.app.received())), "[ACTIVE FAILURE_NEXT_HOP TERMINATED_UE_NOT_AUTHORIZED]")
		b.holds(b.core.Calls(statusNotify)[0].Body, context)
		b.expect(b.send(config, "x", meter), 404)
		b.expect(update(`"authorizationData":{`+authorized+`}`), 404)
	}, withApplications, func(o *nef.Options) { o.Applications[0].DNN, o.Applications[0].NefID = "iot", "nef1" })
}

func TestAUDMRevokesOneMemberOfAGroup(t *testing.T) {
	inBubble(t, func(b bubble) {
		group := b.configure(fleet)
		b.equal("discovery", b.lastCall(toAuthorize).Header.Get(sbi.HeaderDiscoveryPrefix+"external-group-identity"), "extgroupid-fleet@example.net")
		first, second := b.join(1), b.join(2)
		b.expect(b.callBack(toAuthorize, "authUpdateCallbackUri", `{"niddAuthUpdateInfoList":[{"authorizationData":{`+authorized+`},"invalidityInd":true}]}`), 204)
		b.settle()
		b.holds(b.app.received()[0].Body, group, meter, "TERMINATED_UE_NOT_AUTHORIZED")
		b.expect(b.uplink(first, "x"), 404)
		b.expect(b.uplink(second, "x"), 204)
	})
}

func reachability(state string) string {
	return `[{"referenceId":1,"eventType":"UE_REACHABILITY_FOR_DATA","timeStamp":"2026-01-01T12:00:00Z","reachabilityReport":{"reachability":"` + state + `"}}]`
}

func TestAReportOfReachabilitySendsTheBuffer(t *testing.T) {
	inBubble(t, func(b bubble) {
		config, context := b.configure(meter), b.attach()
		b.core.Answer(toSMF, nftest.JSON(504, `{"cause":"UE_NOT_REACHABLE","maxWaitingTime":3600}`))
		b.core.Answer(toSubscribe, nftest.JSON(503, ""))
		b.buffer(config, "1")
		b.buffer(config, "2")
		idle()
		b.core.Answer(toSubscribe, nftest.JSON(201, ""))
		for range 40 {
			b.poll()
		}
		b.equal("subscriptions, of which one failed", len(b.core.Calls(toSubscribe)), 2)

		b.core.Answer(toSMF, nftest.JSON(204, ""))
		b.expect(b.callBack(toSubscribe, "callbackReference", reachability("UNREACHABLE")), 204)
		b.equal("Delivers", len(b.core.Calls(toSMF)), 1)
		b.expect(b.callBack(toSubscribe, "callbackReference", reachability("REACHABLE")), 204)
		b.equal("the results, with the clock stopped", told(b.app.received()), []string{success, success})

		b.core.Answer(toSMF, nftest.JSON(504, `{"cause":"UE_NOT_REACHABLE"}`))
		b.buffer(config, "3")
		idle()
		b.equal("subscriptions for the next sleep", len(b.core.Calls(toSubscribe)), 3)
		b.release(context)
		b.expect(b.callBack(toSubscribe, "callbackReference", reachability("REACHABLE")), 404, "CONTEXT_NOT_FOUND")
	})
}

func TestTheConfigurationMayBeForAnyOfTheSubscribersGPSIs(t *testing.T) {
	for _, info := range []string{"", `"afId":"app"`, `"gpsi":"msisdn-15550001"`, `"gpsi":"of no known form"`} {
		inBubble(t, func(b bubble) {
			b.configure(meter)
			b.core.Answer(toTranslate, nftest.JSON(200, `{"supi":"`+meterSUPI+`","gpsi":"msisdn-15550001","additionalGpsis":["extid-a@b","extid-m1@example.net"]}`))
			context := b.expect(b.create(b.creation(meterSUPI, 5, info, "")), 201).Header.Get("location")
			b.equal("af-id", strings.Contains(b.lastCall(toTranslate).Path, "af-id=app"), strings.Contains(info, "afId"))
			b.expect(b.uplink(context, "x"), 204)
			b.holds(b.app.received()[0].Body, meter)
		})
	}
}

func TestTheDNNTheSliceAndTheNEFIDSelectTheApplication(t *testing.T) {
	applications := []nef.Application{{ID: "any"}, {ID: "dnn", DNN: "Meters"}, {ID: "slice", DNN: "meters", Snssai: &model.Snssai{Sst: 3, Sd: "00000A"}}, {ID: "nef", NefID: "nef2"}}
	for i := range applications {
		applications[i].Token, applications[i].Devices = applications[i].ID+"-token", []string{"*"}
	}
	inBubble(t, func(b bubble) {
		root, configs := strings.TrimSuffix(b.api, "app"), map[string]string{}
		for _, a := range applications {
			b.api = root + a.ID
			b.authorise(a.ID)
			configs[a.ID] = b.configure(meter)
		}
		sessions := []struct {
			owner   string
			changes []string
		}{
			{"any", nil},
			{"dnn", []string{`"iot"`, `"meters.mnc001.mcc001.gprs"`}},
			{"slice", []string{`"iot"`, `"meters"`, `"sst":3`, `"sst":3,"sd":"00000a"`}},
			{"nef", []string{`"nef1"`, `"nef2"`}},
		}
		for i, s := range sessions {
			context := b.expect(b.create(strings.NewReplacer(s.changes...).Replace(b.creation(meterSUPI, i, meterGPSI, ""))), 201).Header.Get("location")
			b.expect(b.uplink(context, "x"), 204)
			b.holds(b.app.received()[i].Body, configs[s.owner])
		}
		for i, s := range sessions {
			b.authorise(s.owner)
			b.expect(b.send(configs[s.owner], "x", meter), 200)
			b.holds([]byte(b.core.Calls(toSMF)[i].Path), fmt.Sprintf("-%d/deliver", i))
		}
		b.expect(b.create(b.creation(meterSUPI, 9, meterGPSI+`,"afId":"dnn"`, "")), 403, "NIDD_CONFIGURATION_NOT_AVAILABLE")

		// Narrower settings take a session away from its application.
		b.options.Applications[0].DNN = "another"
		b.restart()
		b.authorise("any")
		b.expect(b.send(configs["any"], "x", meter+`,"maximumLatency":0`), 500, "NO_PDN_CONNECTION")
	}, func(o *nef.Options) { o.Applications = applications })
}

func TestTheNEFAsksAnApplicationForAMissingConfiguration(t *testing.T) {
	inBubble(t, func(b bubble) {
		b.options.Applications[0].TriggerDestination = b.app.URL + "/trigger"
		b.restart()
		b.authorise("app")
		creation := b.creation(meterSUPI, 5, meterGPSI, "")
		for _, answer := range []http.HandlerFunc{status(403), reply(200, `{"suppFeat":"0"}`)} {
			b.app.answer(answer)
			b.expect(b.create(creation), 403, "NIDD_CONFIGURATION_NOT_AVAILABLE")
		}
		answer := meanwhile(func() *sbi.Message { return b.create(creation) })
		wait(time.Second)
		b.configure(meter)
		b.expect(<-answer, 201)
		b.expect(b.create(creation), 201)
		b.equal("triggers", len(b.app.received()), 3)
		nftest.ExpectJSON(b, b.app.received()[0].Body, `{"afId":"app","nefId":"nef1",`+meterGPSI+`,"suppFeat":"0"}`)
	}, withApplications)
}

func TestEveryIdentifierThatItsSchemaAllowsIsServed(t *testing.T) {
	for application, identity := range map[string][2]string{
		"urn%3Aaf%2Fa~b": {`"msisdn":"1001"`, "msisdn-1001"},
		"_z%C3%A4hler":   {`"msisdn":"+15550001"`, "msisdn-15550001"},
		"a%20b":          {`"externalId":"meter 7"`, "extid-meter 7"},
	} {
		inBubble(t, func(b bubble) {
			b.api = strings.TrimSuffix(b.api, "app") + application
			config := b.configure(identity[0])
			context := b.expect(b.create(b.creation(meterSUPI, 0, `"gpsi":"`+identity[1]+`"`,
				`,"smContextConfig":{"smalDataRateControl":{"timeUnit":"FORTNIGHT","maxPacketRateUl":0,"maxPacketRateDl":-1}}`)), 201).Header.Get("location")
			b.expect(b.uplink(context, "x"), 204)
			b.expect(b.send(config, "x", identity[0]), 200)
			var note struct{ NiddConfiguration string }
			b.equal("reading the notification", json.Unmarshal(b.app.received()[0].Body, &note), nil)
			b.expect(b.call("GET", note.NiddConfiguration, ""), 200)
			b.expect(b.call("GET", b.api+"/configurations", ""), 200, config)
			b.expect(b.release(context), 204)
		})
	}
}

func TestAnIdentifierCannotNameAnotherResourceOfTheUDM(t *testing.T) {
	inBubble(t, func(b bubble) {
		for _, name := range []string{"msisdn", "externalId", "externalGroupId"} {
			b.expect(b.tryToConfigure(`"`+name+`":"1/../msisdn-15550001"`), 400, `"param":"/`+name+`"`)
		}
	})
}
