package nef_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/nfs/nef"
)

func withApplications(o *nef.Options) {
	o.Applications = []nef.Application{
		{ID: "app", Token: "app-token", Devices: []string{"extid-*@example.net", "extgroupid-fleet@example.net"}, HighestPriority: 10},
		{ID: "other", Token: "other-token", Devices: []string{"msisdn-1555*", "extid-m1@example.net"}},
	}
}

// authorise makes the following requests those of an application.
func (w *world) authorise(id string) {
	w.api = w.api[:strings.LastIndex(w.api, "/")+1] + id
	w.header.Set("authorization", "Bearer "+id+"-token")
}

func TestAConfigurationIsCreatedReadPatchedAndDeleted(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter + `,"supportedFeatures":"FF","mtcProviderId":"p","pdnEstablishmentOption":"WAIT_FOR_UE","requestTestNotification":true`)
	w.equal("the test notification", string(w.await(w.app, 1)[0].Body), `{"subscription":"`+config+`"}`)
	w.expect(w.call("GET", config, ""), 200, `"self":"`+config+`"`, `"supportedFeatures":"8d"`, `"maximumPacketSize":10864`, "ACTIVE", "!duration")
	w.expect(w.call("PATCH", config, `{"duration":"2027-01-01T02:00:00+02:00"}`), 200, `"duration":"2027-01-01T00:00:00Z"`, "WAIT_FOR_UE")
	w.expect(w.call("PATCH", config, `{"duration":"9999-12-31T23:59:59-23:00"}`), 200, `"duration":"9999-`)
	w.expect(w.call("PATCH", config, `{"duration":null,"pdnEstablishmentOption":null}`), 200, "!duration", "!WAIT_FOR_UE", `"mtcProviderId":"p"`)
	w.equal("the URL of a repeated POST", w.configure(meter), config)
	w.expect(w.call("DELETE", config, ""), 204)
	w.expect(w.call("GET", config, ""), 404)
	if w.configure(meter) == config {
		t.Error("a new configuration has the URL of the deleted one")
	}
	w.expect(w.call("DELETE", config, ""), 404)
}

func TestAnExpiredConfigurationIsReported(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter + `,"duration":"2026-01-01T12:01:00Z"`)
	w.buffer(config, "x")
	w.clock.Advance(61 * time.Second)
	w.expect(w.call("GET", config, ""), 404)
	w.expect(w.create(w.creation(meterSUPI, 5, meterGPSI, "")), 403, "NIDD_CONFIGURATION_NOT_AVAILABLE")
	w.equal("the news", sorted(told(w.await(w.app, 2))), "[FAILURE_TIMEOUT TERMINATED]")
}

func TestConfigurationsAreListedInPages(t *testing.T) {
	w := newWorld(t)
	w.specs = false // which would take longer than all the rest
	for i := range 501 {
		w.configure(fmt.Sprintf(`"msisdn":"1555%04d"`, i))
	}
	seen, pages := map[string]bool{}, 0
	for url := w.api + "/configurations"; url != ""; pages++ {
		resp := w.expect(w.call("GET", url, ""), 200)
		var page []struct{ Msisdn string }
		w.equal("decoding", json.Unmarshal(resp.Body, &page), nil)
		for _, c := range page {
			seen[c.Msisdn] = true
		}
		url, _, _ = strings.Cut(resp.Header.Get("link"), ">")
	}
	w.equal("configurations and pages", []int{len(seen), pages}, []int{501, 2})
}

func TestBadRequestsToTheApplicationAPI(t *testing.T) {
	w := newWorld(t, func(o *nef.Options) {
		o.CheckDestination = func(origin sbi.APIRoot) error {
			if origin.Host() == "127.0.0.2" {
				return errors.New("outside allowTargets")
			}
			return nil
		}
	})
	config, all := w.configure(meter), w.api+"/configurations"
	to := `"notificationDestination":"` + w.app.URL + `",`
	for _, c := range []struct {
		method, url, body string
		status            int
		want              string
	}{
		{"POST", all, `{` + meter + `}`, 400, "/notificationDestination"},
		{"POST", all, `{` + to + `"status":"ACTIVE"}`, 400, "invalidParams"},
		{"POST", all, `{` + to + `"msisdn":"+"}`, 400, "/msisdn"},
		{"POST", all, `{` + to + `"externalId":""}`, 400, "/externalId"},
		{"POST", all, `{` + to + meter + `,"duration":"2020-01-01T00:00:00Z"}`, 400, "/duration"},
		{"POST", all, `{` + to + meter + `,"reliableDataService":true}`, 201, `"reliableDataService":false`},
		{"POST", all, `{"notificationDestination":"http://user:pw@127.0.0.1",` + meter + `}`, 400, "/notificationDestination"},
		{"POST", all, `{"notificationDestination":"http://127.0.0.2",` + meter + `}`, 403, "allowTargets"},
		{"PATCH", config, `{"notificationDestination":"http://127.0.0.2"}`, 403, "allowTargets"},
		{"PATCH", config, `{"notificationDestination":null}`, 400, "/notificationDestination"},
		{"POST", all, `{`, 400, "INVALID_MSG_FORMAT"},
		{"PUT", config, `{}`, 405, "GET, PATCH, DELETE"},
		{"GET", config + "/rds-ports", "", 403, "RDS"},
		{"GET", config + "/downlink-data-deliveries/x", "", 404, "no such packet"},
		{"GET", config + "/downlink-data-deliveries/x/y", "", 404, "RESOURCE_URI_STRUCTURE_NOT_FOUND"},
		{"GET", w.api, "", 404, "RESOURCE_URI_STRUCTURE_NOT_FOUND"},
		{"GET", w.api + "%0A/configurations", "", 400, "{scsAsId}"},
	} {
		w.expect(w.call(c.method, c.url, c.body), c.status, c.want)
	}

	w.header.Set("content-type", "text/plain")
	w.expect(w.call("POST", all, `{`+to+meter+`}`), 415)
	w.header.Set("host", "rebound.example.net")
	w.expect(w.call("GET", all, ""), 403)
}

func TestWithoutCredentialsTheScsAsIdsAreBounded(t *testing.T) {
	w := newWorld(t)
	for i := range 65 {
		resp := w.call("POST", fmt.Sprint(w.api, i, "/configurations"), `{"notificationDestination":"`+w.app.URL+`",`+meter+`}`)
		w.either(resp, i < 64, 201, 403, "QUOTA_EXCEEDED")
	}
}

func TestAnApplicationSeesOnlyItsOwn(t *testing.T) {
	w := newWorld(t, withApplications)
	w.authorise("app")
	config := w.configure(meter)
	delivery := w.buffer(config, "x")
	w.expect(w.call("POST", w.api+"/configurations", `{"notificationDestination":"`+w.app.URL+`","msisdn":"15550001"}`), 403, "OPERATION_PROHIBITED")
	for credential, status := range map[string]int{"": 401, "Bearer ": 401, "Bearer other-token": 401, "Bearer app-token2": 401, "app-token": 401,
		"Basic " + encoded("other:app-token"): 401, "Basic " + encoded("app:app-token"): 200, "bearer app-token": 200} {
		w.header.Set("authorization", credential)
		resp := w.expect(w.call("GET", config, ""), status)
		w.equal("a challenge", resp.Header.Get("www-authenticate") != "", status == 401)
	}
	w.authorise("stranger")
	w.expect(w.call("GET", w.api+"/configurations", ""), 401)

	w.authorise("other")
	theirs := w.configure(meter) // the same device
	w.expect(w.call("GET", w.api+"/configurations", ""), 200, theirs, "!"+config, "!"+delivery)
	for _, url := range []string{strings.Replace(config, "/app/", "/other/", 1), strings.Replace(delivery, config, theirs, 1)} {
		w.expect(w.call("GET", url, ""), 404)
		w.expect(w.call("DELETE", url, ""), 404)
	}
	context := w.expect(w.create(w.creation(meterSUPI, 5, meterGPSI+`,"afId":"other"`, "")), 201).Header.Get("location")
	w.expect(w.uplink(context, "x"), 204)
	w.holds(w.app.received()[0].Body, theirs)
	w.equal("the other application's packets in this session", len(w.smf.received()), 0)
}

func TestADeviceThatIsNoLongerAllowedIsCutOff(t *testing.T) {
	w := newWorld(t, withApplications)
	w.authorise("app")
	config, group := w.configure(meter), w.configure(fleet)
	own, member := w.attach(), w.join(2)
	w.options.Applications = []nef.Application{{ID: "app", Token: "app-token", Devices: []string{"msisdn-*"}}}
	w.restart()
	w.expect(w.uplink(own, "x"), 403)
	w.expect(w.uplink(member, "x"), 403)
	w.expect(w.send(config, "x", meter), 403)
	w.expect(w.send(group, "x", fleet), 403)
	w.expect(w.call("DELETE", config, ""), 204)
}

func TestAPacketForADeviceThatIsNoLongerAllowedCanOnlyBeCancelled(t *testing.T) {
	w := newWorld(t, withApplications)
	w.authorise("app")
	packet := w.buffer(w.configure(meter), "a")
	w.options.Applications = []nef.Application{{ID: "app", Token: "app-token", Devices: []string{"msisdn-*"}}}
	w.restart()
	w.expect(w.call("PUT", packet, `{`+meter+`,"data":"`+encoded("b")+`"}`), 403)
	w.expect(w.call("PATCH", packet, `{"data":"`+encoded("b")+`"}`), 403)
	w.expect(w.call("GET", packet, ""), 200, encoded("a"))
	w.expect(w.call("DELETE", packet, ""), 204)
}

func TestAnApplicationsPriorityIsCapped(t *testing.T) {
	w := newWorld(t, withApplications)
	w.authorise("app")
	config := w.configure(meter)
	w.attach()
	w.send(config, "x", meter)
	w.send(config, "x", meter+`,"priority":-5`)
	w.header.Set(sbi.HeaderMessagePriority, "12")
	w.send(config, "x", meter)
	w.header.Set(sbi.HeaderMessagePriority, "0")
	w.send(config, "x", meter)
	var priorities []sbi.Priority
	for _, r := range w.smf.received() {
		priorities = append(priorities, r.Header.Priority())
	}
	w.equal("the priorities", priorities, "[24 10 12 10]")
}

// public is a listener that only claims to be off loopback.
type public struct{ net.Listener }

func (public) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 7781} }

func TestOffLoopbackTheAPINeedsCredentials(t *testing.T) {
	if _, err := nef.New(nef.Options{Listener: public{}}); err == nil || !strings.Contains(err.Error(), "credentials") {
		t.Errorf("got %v", err)
	}
}

func TestADrainingNEFServesApplicationsAndClosesTheirConnections(t *testing.T) {
	w := newWorld(t)
	config := w.configure(meter)
	w.attach()
	w.equal("Drain", w.Drain(t.Context(), false), nil)
	resp, err := w.client.Get(config)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	w.equal("the status, and whether the connection closes", []any{resp.StatusCode, resp.Close}, []any{200, true})

	release := w.stall(w.smf, status(204))
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		w.await(w.smf, 1)
		time.AfterFunc(20*time.Millisecond, release)
		w.Close()
	}()
	w.expect(w.send(config, "last", meter), 200)
	<-closed
}
