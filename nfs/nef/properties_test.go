package nef

import (
	"context"
	"errors"
	"net"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/clock"
	"github.com/sbiproxy/sbiproxy/nfs"
)

// A session that is released and resumed at any moments lets through no more in
// any minute-long period than one that is not.
func TestResumingNeverRaisesTheRate(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		base, extra := rapid.IntRange(0, 4).Draw(t, "base"), rapid.IntRange(0, 3).Draw(t, "extra")
		control := &model.SmallDataRateControl{TimeUnit: "MINUTE", MaxPacketRateDl: &base, MaxAdditionalPacketRateDl: &extra}
		now, s, passed := instant(1e12), &session{}, map[instant]int{}
		s.configure(&model.SmContextConfiguration{SmallDataRateControl: control}, now)
		t.Repeat(map[string]func(*rapid.T){
			"wait": func(t *rapid.T) { now = now.add(time.Duration(rapid.IntRange(0, 40).Draw(t, "seconds")) * time.Second) },
			"resume": func(*rapid.T) {
				status := s.SmallData.status(now)
				s = &session{}
				s.configure(&model.SmContextConfiguration{SmallDataRateControl: control, SmallDataRateStatus: status}, now)
			},
			"fail": func(*rapid.T) {
				if s.allows(downlink, now) {
					s.count(downlink)
					s.refund(now, now)
				}
			},
			"send": func(t *rapid.T) {
				allowed := s.allows(downlink, now)
				if period := s.SmallData.Until; allowed != (passed[period] < base+extra) {
					t.Fatalf("allowed is %v after %d packets in the period", allowed, passed[period])
				} else if allowed {
					s.count(downlink)
					passed[period]++
				}
			},
		})
	})
}

// FuzzRequests sends any request to either side of an NEF that has a
// configuration, a context and a buffered packet. None may fault it.
func FuzzRequests(f *testing.F) {
	const device = `"externalId":"m@x"`
	configuration := `{"notificationDestination":"http://app.invalid",` + device + `}`
	creation := `{"supi":"imsi-1","pduSessionId":1,"dnn":"d","snssai":{"sst":1},"nefId":"n","niddInfo":{"gpsi":"extid-m@x"},` +
		`"dlNiddEndPoint":"http://smf.invalid/s","notificationUri":"http://smf.invalid/n"}`
	f.Add("POST", apiPrefix+"a/configurations", configuration)
	f.Add("GET", apiPrefix+"a/configurations?cursor=a~x", "")
	f.Add("PATCH", "CONFIG", `{"duration":"2030-01-01T00:00:00Z","pdnEstablishmentOption":null}`)
	f.Add("POST", "CONFIG/downlink-data-deliveries", `{"data":"AQ==","maximumLatency":1,"priority":3,`+device+`}`)
	f.Add("PUT", "DELIVERY", `{"data":"AQ==",`+device+`}`)
	f.Add("POST", "/nnef-smcontext/v1/sm-contexts", creation)
	f.Add("POST", "CONTEXT/update", `{"smContextConfig":{"servPlmnDataRateCtl":null,"smalDataRateControl":{"timeUnit":"DAY","maxPacketRateDl":1},`+
		`"smallDataRateStatus":{"remainPacketsUl":1,"validityTime":"2030-01-01T00:00:00Z"}}}`)
	f.Add("POST", callbackPrefix+callbackFailure+"/a~"+strings.Repeat("x", 80), `{"cause":"c","n1n2MsgDataUri":"u"}`)
	f.Add("POST", callbackPrefix+callbackAuthorization+"/_a~b", `{"niddAuthUpdateInfoList":[{"authorizationData":{"authorizationData":[]}}]}`)
	f.Fuzz(func(t *testing.T, method, path, body string) {
		asleep := sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
			return model.NewResponse(504, &model.DeliverError{Problem: sbi.Problem{Cause: sbi.CauseUENotReachable}, MaxWaitingTime: 60})
		})
		n, err := New(Options{Options: nfs.Options{Clock: clock.NewFake(), Outgoing: asleep, APIRoot: sbi.APIRoot{Scheme: "http", Authority: "localhost"}},
			UDM: UDMNone, Dial: func(context.Context, string) (net.Conn, error) { return nil, errors.New("nothing is dialled") }})
		if err != nil {
			t.Fatal(err)
		}
		defer n.Close()
		ask := func(method, path, body string) string {
			req := &sbi.Message{Method: method, Scheme: "http", Authority: "localhost", Path: path, Body: []byte(body)}
			if req.Header.Add(sbi.HeaderContentType, sbi.MediaJSON); method == "PATCH" {
				req.Header.Set(sbi.HeaderContentType, sbi.MediaMergePatch)
			}
			var resp *sbi.Message
			if !strings.HasPrefix(path, apiPrefix) {
				resp = n.ServeSBI(t.Context(), req)
			} else if resp, err = (&api{n: n}).serve(req); err != nil {
				resp = n.m.Problem(err).Response()
			}
			if sbi.ProblemOf(resp).Cause == sbi.CauseSystemFailure {
				t.Fatalf("%s %s: %s", method, path, resp.Body)
			}
			return strings.TrimPrefix(resp.Header.Get(sbi.HeaderLocation), "http://localhost")
		}
		config, context := ask("POST", apiPrefix+"a/configurations", configuration), ask("POST", "/nnef-smcontext/v1/sm-contexts", creation)
		delivery := ask("POST", config+"/downlink-data-deliveries", `{"data":"AQ==",`+device+`}`)
		ask(method, strings.NewReplacer("CONFIG", config, "CONTEXT", context, "DELIVERY", delivery).Replace(path), body)
		ask("GET", config, "")
		ask("POST", context+"/release", `{"cause":"PDU_SESSION_RELEASED"}`)
	})
}
