package lab

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
)

const subscriptionRequest = `{"nfInstanceId":"` + smsfID + `","callbackReference":"http://smsf.example/cb",` +
	`"monitoredResourceUris":["/nudm-sdm/v2/imsi-001010000000001/sms-mng-data"]}`

func TestPeersAnswerAsTheOpenAPIFilesSay(t *testing.T) {
	s := newScript(t, Options{})
	s.bob.Behave(Behaviour{Unreachable: true})
	client := sbihttp.Dial(t, sbihttp.Start(t, s.Lab).APIRoot())
	const reach, memory = `{"reachability":"REACHABLE"}`, `{"smsfInstanceId":"` + smsfID + `","ueMemoryAvailableInd":true}`
	ids := strings.NewReplacer("ALICE", s.alice.SUPI, "BOB", s.bob.SUPI, "GPSI", s.alice.GPSI(), "NOBODY", "imsi-999990000000001")
	for _, c := range []struct {
		request, body string
		status        int
		has           string
	}{
		{"PUT /namf-mt/v1/ue-contexts/ALICE/ue-reachind", reach, 200, "REACHABLE"},
		{"PUT /namf-mt/v1/ue-contexts/BOB/ue-reachind", reach, 504, "UE_NOT_REACHABLE"},
		{"PUT /namf-mt/v1/ue-contexts/NOBODY/ue-reachind", reach, 404, "CONTEXT_NOT_FOUND"},
		{"PUT /namf-mt/v1/ue-contexts/ALICE/ue-reachind", "{}", 400, "/reachability"},
		{"POST /nudm-uecm/v1/GPSI/registrations/send-routing-info-sm", "{}", 404, "ABSENT_SUBSCRIBER_SM"},
		{"PUT /nudm-uecm/v1/ALICE/registrations/smsf-non-3gpp-access", smsfRegistration, 201, smsfID},
		{"PUT /nudm-uecm/v1/ALICE/registrations/smsf-non-3gpp-access", smsfRegistration, 200, smsfID},
		{"PUT /nudm-uecm/v1/ALICE/registrations/smsf-3gpp-access", memory, 400, "/plmnId"},
		{"PUT /nudm-uecm/v1/NOBODY/registrations/smsf-3gpp-access", smsfRegistration, 404, "USER_NOT_FOUND"},
		{"GET /nudm-uecm/v1/GPSI/registrations/smsf-non-3gpp-access", "", 200, smsfID},
		{"POST /nudm-uecm/v1/GPSI/registrations/send-routing-info-sm", "{}", 200, "smsfNon3Gpp"},
		{"PATCH /nudm-uecm/v1/ALICE/registrations/smsf-non-3gpp-access", memory, 204, ""},
		{"PATCH /nudm-uecm/v1/ALICE/registrations/smsf-non-3gpp-access", strings.Replace(memory, "5a", "6b", 1), 422, "another SMSF"},
		{"DELETE /nudm-uecm/v1/ALICE/registrations/smsf-non-3gpp-access", "", 204, ""},
		{"DELETE /nudm-uecm/v1/ALICE/registrations/smsf-non-3gpp-access", "", 404, "CONTEXT_NOT_FOUND"},
		{"GET /nudm-sdm/v2/ALICE/sms-mng-data", "", 200, `"mtSmsSubscribed":true`},
		{"GET /nudm-sdm/v2/ALICE/sms-data", "", 200, `"smsSubscribed":true`},
		{"GET /nudm-sdm/v2/GPSI/id-translation-result", "", 200, s.alice.SUPI},
		{"POST /nudm-sdm/v2/ALICE/sdm-subscriptions", subscriptionRequest, 201, `"subscriptionId":"1"`},
		{"DELETE /nudm-sdm/v2/ALICE/sdm-subscriptions/1", "", 204, ""},
		{"DELETE /nudm-sdm/v2/ALICE/sdm-subscriptions/1", "", 404, "SUBSCRIPTION_NOT_FOUND"},
	} {
		method, path, _ := strings.Cut(ids.Replace(c.request), " ")
		req := &sbi.Message{Method: method, Path: path, Body: []byte(c.body)}
		if req.Header.Add(sbi.HeaderContentType, sbi.MediaJSON); method == http.MethodPatch {
			req.Header.Set(sbi.HeaderContentType, sbi.MediaMergePatch)
		}
		resp := client.ServeSBI(t.Context(), req)
		if openapitest.Response(t, req, resp); resp.Status != c.status || !strings.Contains(string(resp.Body), c.has) {
			t.Errorf("%s: got %d %s", c.request, resp.Status, resp.Body)
		}
	}
}

func TestPeersAskAsTheOpenAPIFilesSay(t *testing.T) {
	for _, gateway := range []*sbi.API{nil, sbi.APIRouter, sbi.APIIPSMGW} {
		l := New(Options{Gateway: gateway, Centre: CentreOptions{SendCP: gateway == nil}})
		defer l.Close()
		var operations []string
		l.Connect(Switchboard{"nudm-uecm": openapitest.Watch(t, l), "": sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
			openapitest.Request(t, req)
			op := sbi.Classify(req.Method, req.Path).Op
			if operations = append(operations, op.Name); op.Name == "routing-info" {
				return answerJSON(http.StatusOK, map[string]string{"routerIpv4": "127.0.0.1", "ipsmgwIpv4": "127.0.0.1"})
			}
			return refuse(http.StatusNotFound, sbi.CauseContextNotFound, "a stub")
		})})
		s := &script{T: t, Lab: l, alice: l.AddPhone(Numbered(1))}
		s.register(s.alice)
		_ = s.alice.Activate(t.Context())
		_ = s.alice.SendText(t.Context(), SinkNumber, "x")
		_ = s.alice.Deactivate(t.Context())
		_ = l.Centre.Deliver(t.Context(), "Bank", Draft{To: s.alice.Number, Text: "x"})
		want := "activate sendsms deactivate routing-info sendsms"
		if gateway == nil {
			want = "activate sendsms deactivate send-mt-sms"
		}
		if got := strings.Join(operations, " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestCentreReportFitsTheOpenAPIFile(t *testing.T) {
	s := newScript(t, Options{})
	req := withSMS(&sbi.Message{Method: "POST", Path: "/niwmsc-smservice/v1/mo-sm-infos/" + s.alice.SUPI + "/sendsms"}, smsData{}, octets(submitHi))
	resp := s.ServeSBI(t.Context(), req)
	if openapitest.Exchange(t, req, resp); resp.Status != http.StatusOK {
		t.Errorf("got %d", resp.Status)
	}
}

func TestUDMNotifiesAChangeOfBarring(t *testing.T) {
	s := newScript(t, Options{})
	s.request("POST", "/nudm-sdm/v2/"+s.alice.SUPI+"/sdm-subscriptions", sbi.MediaJSON, subscriptionRequest)
	barred := inBackground(func() error { return s.UDM.Bar(t.Context(), s.alice, Barring{Sending: true}) })
	c := s.next()
	c.answer <- noContent()
	const want = `"changes":[{"op":"REPLACE","path":"/moSmsBarringAll","origValue":false,"newValue":true}]`
	if err := <-barred; err != nil || c.Path != "/cb" || !strings.Contains(string(c.Body), want) || s.UDM.Registration(s.alice).Subscriptions != 1 {
		t.Errorf("got %v after %s %s", err, c.Path, c.Body)
	}
	openapitest.Callback(t, "nudm-sdm", "datachangeNotification", c.Message, nil)
}

func TestUDMTakesGuestsOfTheTestNetworkUpToItsLimit(t *testing.T) {
	s := newScript(t, Options{Guests: 1})
	for _, c := range []struct {
		supi   string
		status int
	}{{"imsi-999990000000001", 404}, {"imsi-001010123456789", 200}, {"imsi-001010123456789", 200}, {"imsi-001010123456780", 404}} {
		if resp := s.request("GET", "/nudm-sdm/v2/"+c.supi+"/sms-mng-data", "", ""); resp.Status != c.status {
			t.Errorf("%+v: got %d", c, resp.Status)
		}
	}
}

func TestAMFHandsNonIPDataToItsHook(t *testing.T) {
	s := newScript(t, Options{})
	s.AMF.SetMTData(func(_ string, session int, data []byte) (time.Duration, bool) {
		return time.Duration(session-1) * 1500 * time.Millisecond, string(data) == "on"
	})
	for _, c := range []struct {
		session    int
		buffer     bool
		data, want string
	}{
		{1, true, "on", "N1_N2_TRANSFER_INITIATED"}, {1, true, "?", "CONTEXT_NOT_FOUND"},
		{2, true, "on", `"errInfo":{"maxWaitingTime":2}`}, {2, false, "on", `"cause":"UE_NOT_REACHABLE"}}`},
	} {
		req := withParts(&sbi.Message{Method: "POST", Path: "/namf-comm/v1/ue-contexts/imsi-001010000000009/n1-n2-messages"},
			map[string]any{"mtData": binaryRef{"d"}, "pduSessionId": c.session, "extBufSupport": c.buffer}, part{"d", sbi.MediaNAS, []byte(c.data)})
		resp := s.ServeSBI(t.Context(), req)
		if openapitest.Exchange(t, req, resp); !strings.Contains(string(resp.Body), c.want) {
			t.Errorf("%+v: got %s", c, resp.Body)
		}
	}
}
