package nrf

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/routing"
)

const basicQuery = "requester-nf-type=AMF&service-names=nudm-sdm&target-nf-type=UDM"

func searchResult(profiles ...string) string {
	return `{"validityPeriod":60,"nfInstances":[` + strings.Join(profiles, ",") + `]}`
}

func TestDiscoveryHeadersBecomeAQuery(t *testing.T) {
	const slices = "snssais=%5B%7B%22sst%22%3A1%2C%22sd%22%3A%22A08923%22%7D%5D"
	scoped := forUDM("+target-nf-instance-id", "nfinst="+id(1)+"; nfset=set1")
	scoped.Scope.Set = "set1"
	for _, c := range []struct {
		query routing.Query
		want  string
	}{
		{forUDM(), basicQuery},
		{forUDM("+snssais", `[{"sst":1,"sd":"A08923"}]`), strings.Replace(basicQuery, "&target", "&"+slices+"&target", 1)},
		{forUDM("+snssais", slices[8:]), strings.Replace(basicQuery, "&target", "&"+slices+"&target", 1)},
		{forUDM("+a-future-factor", "x y&z=100%"), "a-future-factor=x%20y%26z%3D100%25&" + basicQuery},
		{forUDM("+service-names", "nudm-sdm%2Cnudm-uecm"), strings.Replace(basicQuery, "sdm", "sdm,nudm-uecm", 1)},
		{forUDM("+service-names", "nudm-sdm, nudm-uecm", "+service-names", "nudm-ee"), strings.Replace(basicQuery, "sdm", "sdm,nudm-uecm,nudm-ee", 1)},
		{forUDM("+requester-nf-type", "smsf"), strings.Replace(basicQuery, "AMF", "SMSF", 1)},
		{forUDM("user-agent", "sms_gmsc-"+id(1)), strings.Replace(basicQuery, "AMF", "SMS_GMSC", 1)},
		{forUDM("user-agent", "OpenAPI-Generator/1.0.0/go"), strings.Replace(basicQuery, "AMF", "SCP", 1)},
		{scoped, strings.Replace(basicQuery, "&target", "&target-nf-set-id=set1&target", 1)},
		{routing.Query{Scope: sbi.ProducerID{Set: "set1.region48.amfset.5gc.mnc001.mcc001"}, Header: header("+service-names", "namf-callback")},
			"requester-features=0&requester-nf-type=SCP&target-nf-set-id=set1.region48.amfset.5gc.mnc001.mcc001&target-nf-type=AMF"},
		// With only the two types, an empty result would crash the NRF of Open5GS 2.7.0.
		{routing.Query{NFType: "PCF"}, "requester-features=0&requester-nf-type=SCP&target-nf-type=PCF"},
	} {
		r := newRig(t, lab.NRFOptions{})
		r.answer(searchCall, 200, searchResult())
		r.find(c.query)
		if _, got := sbi.SplitPath(r.sent(searchCall)[0].Path); got != c.want {
			t.Errorf("%v\n got %s\nwant %s", c.query.Header, got, c.want)
		}
	}
}

func TestAQueryInheritsPriorityAndCorrelation(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.find(forUDM(sbi.HeaderMessagePriority, "2", sbi.HeaderCorrelationInfo, "imsi-00101", "authorization", "Bearer theirs", "+supi", "imsi-00101"))
	want := header(sbi.HeaderMessagePriority, "2", sbi.HeaderCorrelationInfo, "imsi-00101", "user-agent", "SCP-"+id(900))
	if got := r.sent(searchCall)[0].Header; fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got %v", got)
	}
}

func TestTheRightServiceOfAProfileIsChosen(t *testing.T) {
	const v2 = `"serviceName":"nudm-sdm","versions":[{"apiVersionInUri":"v1"},{"apiVersionInUri":"v2"}]`
	profileWith := func(attributes, services string) string {
		return `{"nfInstanceId":"` + id(1) + `","nfType":"UDM","ipv4Addresses":["10.0.0.1"],` + attributes + `"nfServiceList":{` + services + `}}`
	}
	for _, c := range []struct{ profile, want string }{
		{profileWith("", `"a":{`+v2+`,"scheme":"http","ipEndPoints":[{"ipv4Address":"10.0.0.7","port":81}],"apiPrefix":"a/b/"},
			"b":{"serviceName":"nudm-uecm","ipEndPoints":[{"ipv4Address":"10.0.0.8"}]}`), "http://10.0.0.7:81/a/b"},
		{profileWith(`"fqdn":"UDM.example.net",`, `"a":{`+v2+`,"scheme":"https","ipEndPoints":[{"ipv4Address":"10.0.0.7","port":8443}]}`), "https://udm.example.net:8443"},
		{profileWith(`"fqdn":"udm.example.net",`, `"a":{`+v2+`,"scheme":"https","fqdn":"sdm.example.net"}`), "https://sdm.example.net"},
		{profileWith("", `"a":{`+v2+`,"ipEndPoints":[{"port":81},{"ipv6Address":"2001:db8::1"}]}`), "http://10.0.0.1:81 http://[2001:db8::1]"},
		{profileWith("", `"a":{`+v2+`,"apiPrefix":"http://10.0.0.1:8000","ipEndPoints":[{"ipv4Address":"10.0.0.1","port":8000}]}`), "http://10.0.0.1:8000"},
		{profileWith(`"priority":"high","udmInfo":null,`, `"a":{`+v2+`}`), "http://10.0.0.1"},
		{profileWith("", ""), "http://10.0.0.1"},
		{profileWith(`"nfStatus":"SUSPENDED",`, `"a":{`+v2+`}`), ""},
		{profileWith("", `"a":{`+v2+`,"nfServiceStatus":"UNDISCOVERABLE"}`), ""},
		{profileWith("", `"a":{`+v2+`,"scheme":"gopher"},"b":{`+v2+`,"fqdn":"a b"}`), ""},
		{profileWith("", `"a":{"serviceName":"nudm-sdm","versions":[{"apiVersionInUri":"v1"}]}`), "400 INVALID_API"},
		{`7,{},` + udm(2, ""), "http://10.0.0.2"},
	} {
		r := newRig(t, lab.NRFOptions{})
		r.answer(searchCall, 200, searchResult(c.profile))
		if got := r.find(forUDM()); got != c.want {
			t.Errorf("%s\n got %q\nwant %q", c.profile, got, c.want)
		}
	}
}

func TestAServiceOverridesItsProfile(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	profile := udm(1, `,"priority":7,"capacity":30,"load":40,"nfSetIdList":["SetA","SetB"],"udmInfo":{"groupId":"g1"}`)
	r.answer(searchCall, 200, searchResult(strings.Replace(profile, `"scheme"`, `"priority":0,"load":10,"nfServiceSetIdList":["SS1"],"scheme"`, 1)))
	q := forUDM()
	q.Scope.Set = "setb"
	group, _ := r.Discover(t.Context(), q)
	want := routing.Spec{
		ID: sbi.ProducerID{Instance: id(1), ServiceInstance: "s", Set: "setb", ServiceSet: "ss1"}, NFType: "UDM", Root: root("http://10.0.0.1"),
		Priority: 0, Capacity: 30, GroupID: "g1", Load: 10, LoadAt: r.clock.Now(),
	}
	if got := group.Specs(); len(got) != 1 || got[0] != want {
		t.Errorf("got %+v", got)
	}
}

func TestCallbacksFindAnInstanceOrItsDefaultSubscription(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.add(1, udm(1, `,"defaultNotificationSubscriptions":[
		{"notificationType":"N1_MESSAGES","n1MessageClass":"LPP","callbackUri":"http://10.0.0.1:81/lpp"},
		{"notificationType":"N1_MESSAGES","n1MessageClass":"SMS","callbackUri":"http://10.0.0.1:82/sms?x=1"}]`))
	r.expectFound(routing.Query{Scope: sbi.ProducerID{Instance: id(1)}}, "http://10.0.0.1")
	r.expectFound(routing.Query{Scope: sbi.ProducerID{Instance: id(2)}}, "")
	r.expectFound(routing.Query{NFType: "UDM", Header: header("+notification-type", "N1_MESSAGES", "+n1-msg-class", "SMS")}, "http://10.0.0.1:82/sms?x=1")
	r.expectFound(routing.Query{NFType: "UDM", Header: header("+notification-type", "DATA_REMOVAL_NOTIFICATION")}, "")
}

func TestAResultLastsForItsValidityPeriod(t *testing.T) {
	r := newRig(t, lab.NRFOptions{Validity: 30 * time.Second})
	r.expectFound(forUDM(), "")
	r.expectFound(forUDM(), "")
	r.expectCalls(searchCall, 1)
	r.add(1, udm(1, ""))
	for _, step := range []struct {
		wait    time.Duration
		queries int
	}{{emptyValidity, 2}, {29 * time.Second, 2}, {time.Second, 3}} {
		r.clock.Advance(step.wait)
		r.expectFound(forUDM(), "http://10.0.0.1")
		r.expectCalls(searchCall, step.queries)
	}
	q := forUDM("+dnn", "iot", "+snssais", `[{"sst":1}]`)
	r.find(q)
	r.advance(1, 0) // the subscription is made, and allocates no more
	if n := testing.AllocsPerRun(100, func() { r.Cached(q) }); n != 0 || r.Cached(q) != r.Cached(forUDM()) {
		t.Errorf("a hit takes %v allocations, or equal results do not share a group", n)
	}
}

func TestOneRequestersResultIsNotAnothers(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.add(1, udm(1, `,"allowedNfTypes":["AMF"]`))
	r.expectFound(forUDM(), "http://10.0.0.1")
	r.expectFound(forUDM("user-agent", "SMF"), "")
	r.goDown()
	r.expectFound(forUDM("user-agent", "PCF"), "504 NRF_NOT_REACHABLE")
}

func TestConcurrentMissesMakeOneQuery(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.add(1, udm(1, ""))
	release := make(chan struct{})
	r.play(func(*sbi.Message) *sbi.Message { <-release; return nil })
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	// Those that gave up have joined the query, and have not ended it.
	for range 20 {
		if _, problem := r.Discover(gone, forUDM()); problem == nil || problem.Cause != sbi.CauseNRFNotReachable {
			t.Fatalf("got %v", problem)
		}
	}
	r.expectCalls(searchCall, 1)
	close(release)
	var all sync.WaitGroup
	for range 20 {
		all.Go(func() {
			if got := r.find(forUDM()); got != "http://10.0.0.1" {
				t.Errorf("found %q", got)
			}
		})
	}
	all.Wait()
	r.expectCalls(searchCall, 1)
}

func TestTheNRFsFailuresGetTheirCauses(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, want string
	}{
		{504, "", "504 NRF_NOT_REACHABLE"},
		{500, "", "502 NF_DISCOVERY_ERROR"},
		{503, "", "502 NF_DISCOVERY_ERROR"},
		{429, "", "502 NF_DISCOVERY_ERROR"},
		{200, "<html>", "502 NF_DISCOVERY_ERROR"},
		{400, `{"cause":"INVALID_QUERY_PARAM"}`, "400 INVALID_QUERY_PARAM"},
		{401, "", "403 NF_DISCOVERY_FAILURE"},
	} {
		r := newRig(t, lab.NRFOptions{})
		r.answer(searchCall, c.status, c.body)
		r.expectFound(forUDM(), c.want)
	}
}

func TestRoutingGoesOnWhileTheNRFIsDown(t *testing.T) {
	const both = "http://10.0.0.1 http://10.0.0.2"
	r := newRig(t, lab.NRFOptions{})
	r.add(1, udm(1, ""))
	r.add(2, udm(2, `,"udmInfo":{"supiRanges":[{"start":"001010","end":"001019"}]}`))
	r.expectFound(forUDM("+supi", "imsi-001011"), both)
	r.advance(1, 0)
	r.goDown()
	r.clock.Advance(2 * time.Minute)
	r.expectFound(forUDM("+supi", "imsi-001011"), both)
	r.expectFound(forUDM("+supi", "imsi-999999"), "http://10.0.0.1")
	named := forUDM("+dnn", "other")
	r.expectFound(named, "504 NRF_NOT_REACHABLE")
	named.Scope.Instance = id(2)
	r.expectFound(named, "http://10.0.0.2")

	// From now on no request waits for the NRF, even if it hangs.
	release := make(chan struct{})
	defer close(release)
	r.play(func(*sbi.Message) *sbi.Message { <-release; return nil })
	r.clock.Advance(2 * time.Minute)
	r.expectFound(forUDM("+supi", "imsi-001011"), both)
	r.expectFound(forUDM("+supi", "imsi-888888"), "http://10.0.0.1")
}

func TestARefusalEndsTheUseOfAnOldResult(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.add(1, udm(1, ""))
	r.expectFound(forUDM(), "http://10.0.0.1")
	r.answer(searchCall, 403, "")
	r.clock.Advance(time.Minute)
	r.expectFound(forUDM(), "403 NF_DISCOVERY_FAILURE")
}

func TestNrfUriNamesAnotherNRF(t *testing.T) {
	r := newRig(t, lab.NRFOptions{})
	r.answer("GET ", 200, searchResult(udm(1, "")))
	for i, c := range []struct{ value, origin, path string }{
		{`nnrf-nfm: "http://x/nnrf-nfm/v1"; nnrf-disc: "http://other:81/p/nnrf-disc/v1"`, "http://other:81", "/p/nnrf-disc/v1"},
		{`nnrf-disc: "https://other"`, "https://other", "/nnrf-disc/v1"},
		{`nnrf-disc: "http://other/nnrf-disc/v1/nf-instances"`, "http://other", "/nnrf-disc/v1"},
		{`nnrf-disc: "http://NRF.example.net:80/nnrf-disc/v1"`, "", "/nnrf-disc/v1"},
	} {
		group, _ := r.Discover(t.Context(), forUDM(sbi.HeaderNRFURI, c.value))
		req := r.sent("GET ")[i]
		if req.Header.Get(sbi.HeaderTargetAPIRoot) != c.origin || req.Path != c.path+"/nf-instances?"+basicQuery || group.Specs()[0].Guarded != (c.origin != "") {
			t.Errorf("%s: asked %v %s, got %+v", c.value, req.Header, req.Path, group.Specs())
		}
	}
	r.expectFound(forUDM(sbi.HeaderNRFURI, `nnrf-disc: "nrf"`), "400 OPTIONAL_IE_INCORRECT")
}
