package smsrouter_test

import (
	"context"
	"encoding/json"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/nfs"
	. "github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/smsrouter"
	"github.com/sbiproxy/sbiproxy/nfs/store"
)

const (
	ownID = "5a7c1f0e-0000-4000-8000-000000000001"
	smsfA = "aaaaaaaa-0000-4000-8000-000000000001"
	smsfB = "bbbbbbbb-0000-4000-8000-000000000002"
	gpsi  = "msisdn-15550100"
	supi  = "imsi-001010000000001"

	withSUPI   = `,"supi":"` + supi + `"`
	plmn       = `"plmnId":{"mcc":"001","mnc":"01"},"smsfSbiSupInd":true`
	bothSMSFs  = withSUPI + `,"smsf3Gpp":{"smsfInstanceId":"` + smsfB + `",` + plmn + `},"smsfNon3Gpp":{"smsfInstanceId":"` + smsfA + `","smsfSetId":"Set1",` + plmn + `}`
	toSMSF     = "POST /nsmsf-sms/v2/ue-contexts/" + supi + "/send-mt-sms"
	toUDM      = "GET /nudm-sdm/v2/" + gpsi + "/id-translation-result"
	rpDeliver  = "01 42 03915155 00 11 04 04911032 0000 62101021000000 02 e834"
	ownAPIRoot = "http://192.0.2.1:7777"
)

// rig is a router or a gateway between scripted peers.
type rig struct {
	*testing.T
	*Peers
	api      *sbi.API
	nf       nfs.NF
	clock    *SkippingClock
	registry *prometheus.Registry
	path     string
}

func newRig(t *testing.T, api *sbi.API, apiRoot string, o smsrouter.Options) *rig {
	r := &rig{T: t, Peers: new(Peers), api: api, clock: NewSkippingClock(), registry: prometheus.NewRegistry(), path: "/" + api.Name + "/v1/mt-sm-infos/" + gpsi}
	r.Answer(toSMSF, Report("02 42"))
	o.APIRoot, _ = sbi.ParseAPIRoot(apiRoot)
	o.InstanceID, o.MCC, o.MNC, o.Clock, o.Registerer = ownID, "001", "01", r.clock, r.registry
	o.Outgoing = sbi.HandlerFunc(func(ctx context.Context, req *sbi.Message) *sbi.Message {
		if openapitest.Available(t) && !strings.HasPrefix(req.Path, "/nudm-rsds/") { // its file is not among those at hand
			openapitest.Request(t, req)
		}
		return r.ServeSBI(ctx, req)
	})
	if api == sbi.APIRouter {
		r.nf = smsrouter.New(o)
	} else {
		r.nf = smsrouter.NewIPSMGW(o)
	}
	t.Cleanup(r.nf.Close)
	return r
}

// both runs a test against each API.
func both(t *testing.T, o smsrouter.Options, test func(*rig)) {
	for _, api := range []*sbi.API{sbi.APIRouter, sbi.APIIPSMGW} {
		t.Run(api.Name, func(t *testing.T) { test(newRig(t, api, ownAPIRoot, o)) })
	}
}

func (r *rig) do(req *sbi.Message) *sbi.Message {
	resp := r.nf.ServeSBI(r.Context(), req)
	if sbi.Classify(req.Method, req.Path).Op != nil && openapitest.Available(r) {
		openapitest.Response(r, req, resp)
	}
	return resp
}

func (r *rig) routingInfo(more string) *sbi.Message {
	return Request("PUT", r.path, `{"smsfId":"`+strings.ToUpper(smsfA)+`"`+more+"}")
}

func (r *rig) put(more string) *sbi.Message    { return r.do(r.routingInfo(more)) }
func (r *rig) message(pdu string) *sbi.Message { return Post(r.path+"/sendsms", SmsData, pdu) }
func (r *rig) send() *sbi.Message              { return r.do(r.message(rpDeliver)) }

func (r *rig) called(pattern string, want int) []*sbi.Message {
	r.Helper()
	calls := r.Calls(pattern)
	if len(calls) != want {
		r.Fatalf("%d calls to %s, want %d", len(calls), pattern, want)
	}
	return calls
}

// eachSMSF scripts the SMSF that smsfId names, and the other.
func (r *rig) eachSMSF(first, second *sbi.Message) {
	r.On(toSMSF, func(_ context.Context, req *sbi.Message) *sbi.Message {
		if req.Header.Get(sbi.HeaderDiscoveryInstanceID) == smsfB {
			return second.Clone()
		}
		return first.Clone()
	})
}

func TestRoutingInfoGivesOurAddress(t *testing.T) {
	for apiRoot, address := range map[string]string{
		ownAPIRoot:                   `"routerIpv4":"192.0.2.1",`,
		"http://[2001:DB8::1]:7777":  `"routerIpv6":"2001:db8::1",`,
		"https://router.example.net": `"routerFqdn":"router.example.net",`,
		"http://localhost:7777":      "",
	} {
		r := newRig(t, sbi.APIRouter, apiRoot, smsrouter.Options{})
		created := r.put(`,"ipSmGwGuidanceInd":true,"supportedFeatures":"f"`)
		Expect(r, created, 201, "")
		ExpectHeader(r, created, "location", strings.ToLower(apiRoot)+r.path)
		ExpectJSON(r, created.Body, `{`+address+`"routerNfInstanceId":"`+ownID+`","supportedFeatures":"0"}`)
		updated := r.put(withSUPI)
		Expect(r, updated, 200, "")
		ExpectJSON(r, updated.Body, `{`+address+`"routerNfInstanceId":"`+ownID+`"}`)
	}
}

func TestGatewayGivesCorrelationAndGuidance(t *testing.T) {
	r := newRig(t, sbi.APIIPSMGW, ownAPIRoot, smsrouter.Options{MinDeliveryTime: 45 * time.Second})
	created := r.put("").Body
	id := regexp.MustCompile(`"correlationId":"00101\d{10}"`).Find(created)
	common := `"ipsmgwIpv4":"192.0.2.1","ipSmGwNfInstanceId":"` + ownID + `",` + string(id)
	ExpectJSON(r, created, "{"+common+"}")
	ExpectJSON(r, r.put(withSUPI+`,"ipSmGwGuidanceInd":true`).Body, "{"+common+`,"ipSmGwGuidance":{"minDeliveryTime":45,"recommDeliveryTime":120}}`)
}

func TestReportComesBackInTheSendersLayer(t *testing.T) {
	both(t, smsrouter.Options{}, func(r *rig) {
		r.put(withSUPI)
		r.Answer(toSMSF, Report(CPData(0x89, "04 07 0116")))
		ExpectPDU(r, r.send(), "04 42 0116")
		r.Answer(toSMSF, Report("02 42 41 02 0000"))
		ExpectPDU(r, r.do(r.message(CPData(0x39, rpDeliver))), CPData(0xb9, "02 42 41 02 0000"))
		for _, call := range r.called(toSMSF, 2) {
			ExpectPDU(r, call, rpDeliver)
			ExpectHeader(r, call, sbi.HeaderDiscoveryInstanceID, smsfA)
			ExpectHeader(r, call, "user-agent", r.api.NFType+"-"+ownID)
		}
		if n, _ := testutil.GatherAndCount(r.registry, "sbiproxy_smsrouter_forwards_total"); n != 2 {
			r.Fatalf("%d outcomes were counted, want accepted and rejected", n)
		}
	})
	both(t, smsrouter.Options{SendCP: true}, func(r *rig) {
		r.put(withSUPI)
		ExpectPDU(r, r.send(), "02 42")
		ExpectPDU(r, r.called(toSMSF, 1)[0], CPData(0x09, rpDeliver))
	})
}

func TestOtherAccessIsTriedOnlyIfNothingArrived(t *testing.T) {
	for _, c := range []struct {
		first *sbi.Message
		calls int
	}{
		{Refusal(504, "UE_NOT_REACHABLE"), 2},
		{Refusal(404, "CONTEXT_NOT_FOUND"), 2},
		{Refusal(503, "NF_CONGESTION"), 2},
		{ProxyError(504, "TARGET_NF_NOT_REACHABLE"), 2},
		{Report("04 42 0116"), 1},
		{Unanswered(), 1},
	} {
		both(t, smsrouter.Options{}, func(r *rig) {
			r.put(bothSMSFs)
			r.eachSMSF(c.first, Report("02 42"))
			resp := r.send()
			ExpectHeader(r, r.called(toSMSF, c.calls)[0], sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+smsfA+"; nfset=set1")
			if c.calls == 2 {
				ExpectPDU(r, resp, "02 42")
			} else if sbi.OutcomeUnknown(resp) != sbi.OutcomeUnknown(c.first) {
				r.Fatalf("answered %d %v", resp.Status, resp.Header)
			}
		})
	}
}

func TestFailureOfEverySMSFIsRestated(t *testing.T) {
	gone := Refusal(404, "CONTEXT_NOT_FOUND")
	for _, c := range []struct {
		first, second *sbi.Message
		status        int
		cause         string
	}{
		{Refusal(504, "UE_NOT_REACHABLE"), gone, 504, "UE_NOT_REACHABLE"},
		{gone, Refusal(403, "SERVICE_NOT_ALLOWED"), 403, "SERVICE_NOT_ALLOWED"},
		{gone, gone, 404, "ROUTING_INFO_NOT_FOUND"},
		{Refusal(429, "NF_CONGESTION_RISK"), gone, 502, "INBOUND_SERVER_ERROR"},
		{Refusal(401, ""), gone, 502, "INBOUND_SERVER_ERROR"},
		{ProxyError(400, "NF_DISCOVERY_FAILURE"), gone, 504, "TARGET_NF_NOT_REACHABLE"},
		{JSON(200, "{}"), gone, 502, "INBOUND_SERVER_ERROR"},
	} {
		both(t, smsrouter.Options{}, func(r *rig) {
			r.put(bothSMSFs)
			r.eachSMSF(c.first, c.second)
			resp := r.send()
			Expect(r, resp, c.status, c.cause)
			ExpectHeader(r, resp, "server", r.api.NFType+"-"+ownID)
		})
	}
}

func TestMissingSUPIIsResolvedThroughTheUDM(t *testing.T) {
	both(t, smsrouter.Options{}, func(r *rig) {
		Expect(r, r.put(""), 201, "")
		Expect(r, r.send(), 404, "USER_NOT_FOUND")
		r.Answer(toUDM, Refusal(404, "USER_NOT_FOUND"))
		Expect(r, r.send(), 404, "USER_NOT_FOUND")
		r.Answer(toUDM, Unanswered())
		if resp := r.send(); resp.Status != 504 || sbi.OutcomeUnknown(resp) {
			r.Fatalf("answered %d %v, though nothing was sent to an SMSF", resp.Status, resp.Header)
		}
		r.Answer(toUDM, JSON(200, `{"supi":"`+supi+`"}`))
		ExpectPDU(r, r.send(), "02 42")
		r.called(toSMSF, 1)
	})
}

func TestMPSCarriesOverFromTheMessageOrItsRoutingInfo(t *testing.T) {
	for _, c := range []struct{ routing, message, want string }{
		{"", "1", "1"}, {"2", "", "2"}, {"2", "24", "2"}, {"2", "10", "10"}, {"10", "", ""},
	} {
		both(t, smsrouter.Options{MPS: 3}, func(r *rig) {
			at := func(priority string, req *sbi.Message) *sbi.Message {
				if priority == "" {
					return req
				}
				return With(req, sbi.HeaderMessagePriority, priority)
			}
			r.Answer(toUDM, JSON(200, `{"supi":"`+supi+`"}`))
			r.do(at("0", r.routingInfo("")))
			r.do(at(c.routing, r.routingInfo("")))
			r.do(at(c.message, r.message(rpDeliver)))
			for _, call := range r.called("", 2) {
				ExpectHeader(r, call, sbi.HeaderMessagePriority, c.want)
			}
		})
	}
}

func TestRoutingInfoLastsItsLifetime(t *testing.T) {
	both(t, smsrouter.Options{Lifetime: 80 * time.Second}, func(r *rig) {
		Expect(r, r.send(), 404, "ROUTING_INFO_NOT_FOUND")
		for _, pause := range []time.Duration{9 * time.Second, 11 * time.Second} {
			r.put(withSUPI)
			r.clock.Advance(pause)
			Expect(r, r.put(withSUPI), 200, "")
			r.clock.Advance(80 * time.Second)
			Expect(r, r.send(), 200, "")
			r.clock.Advance(10 * time.Second)
			Expect(r, r.send(), 404, "ROUTING_INFO_NOT_FOUND")
		}
	})
}

func TestRoutingInfoLastsADayAndAtMostAnEighthMore(t *testing.T) {
	both(t, smsrouter.Options{}, func(r *rig) {
		r.put(withSUPI)
		r.clock.Skip(3*time.Hour - time.Millisecond)
		Expect(r, r.put(withSUPI), 200, "") // too soon to be written again
		for _, step := range []struct {
			pause  time.Duration
			status int
		}{{24*time.Hour - time.Millisecond, 200}, {time.Millisecond, 200}, {time.Millisecond, 404}} {
			r.clock.Skip(step.pause)
			Expect(r, r.send(), step.status, "ROUTING_INFO_NOT_FOUND")
		}
	})
}

func TestGPSIHasAtMost512Bytes(t *testing.T) {
	both(t, smsrouter.Options{}, func(r *rig) {
		path := r.path
		for length, want := range map[int][2]int{511: {201, 200}, 512: {201, 200}, 513: {400, 400}} {
			r.path = path + strings.Repeat("0", length-len(gpsi))
			for i, resp := range []*sbi.Message{r.put(withSUPI), r.send()} {
				if Expect(r, resp, want[i], "MANDATORY_IE_INCORRECT"); want[i] == 400 {
					ExpectParam(r, resp, "{gpsi}")
				}
			}
		}
	})
}

func TestAnyMemberServesARoute(t *testing.T) {
	o := smsrouter.Options{Options: nfs.Options{Store: store.NewMemory()}}
	a, b := newRig(t, sbi.APIRouter, ownAPIRoot, o), newRig(t, sbi.APIRouter, "http://192.0.2.2", o)
	a.put(withSUPI)
	ExpectPDU(t, b.send(), "02 42")
	found, err := b.nf.Lookup(t.Context(), "routes", gpsi)
	if view, _ := json.Marshal(found); err != nil || !strings.Contains(string(view), smsfA) {
		t.Fatalf("the admin API shows %s, %v", view, err)
	}
	Expect(t, newRig(t, sbi.APIIPSMGW, ownAPIRoot, o).send(), 404, "ROUTING_INFO_NOT_FOUND")
}

func TestBadRequestsAreRefused(t *testing.T) {
	both(t, smsrouter.Options{}, func(r *rig) {
		r.put(withSUPI)
		for _, c := range []struct {
			req          *sbi.Message
			status       int
			cause, param string
		}{
			{Request("PUT", r.path, `{"smsfID":"`+smsfA+`"}`), 400, "MANDATORY_IE_MISSING", "/smsfId"},
			{Request("PUT", r.path, `{"smsfId":"x"}`), 400, "MANDATORY_IE_INCORRECT", "/smsfId"},
			{r.routingInfo(`,"smsf3Gpp":{"smsfInstanceId":"` + smsfB + `"}`), 400, "OPTIONAL_IE_INCORRECT", "/smsf3Gpp/plmnId"},
			{r.routingInfo(withSUPI + withSUPI), 400, "INVALID_MSG_FORMAT", ""},
			{With(r.routingInfo(""), "content-type", "text/json"), 415, "", ""},
			{Request("PUT", r.path+"?x=1", "{}"), 400, "INVALID_QUERY_PARAM", "query: x"},
			{Request("POST", r.path, "{}"), 405, "", ""},
			{Request("DELETE", "/nsmsf-sms/v2/ue-contexts/"+supi, ""), 400, "INVALID_API", ""},
			{r.message(""), 400, "SMS_PAYLOAD_MISSING", ""},
			{r.message("02 42"), 400, "SMS_PAYLOAD_ERROR", ""},
		} {
			resp := r.do(c.req)
			Expect(r, resp, c.status, c.cause)
			ExpectParam(r, resp, c.param)
		}
		r.called("", 0)
	})
}
