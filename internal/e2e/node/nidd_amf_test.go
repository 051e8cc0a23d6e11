package node_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// The AMF and the application are plain net/http. Both nodes are killed while the
// AMF holds the packet, and the NEF is still down when the AMF gives up.
func TestNonIPDataThatTheAMFLosesLaterIsReported(t *testing.T) {
	t.Parallel()
	transfers, notifications := make(chan string, 8), make(chan string, 8)
	peer := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.URL.Path == "/notify" {
			notifications <- string(body)
			return
		}
		transfers <- string(body)
		w.Header().Set("content-type", "application/json")
		w.WriteHeader(http.StatusAccepted)
		_, _ = io.WriteString(w, `{"cause":"WAITING_FOR_ASYNCHRONOUS_TRANSFER"}`)
	}))
	peer.Config.Protocols = new(http.Protocols)
	peer.Config.Protocols.SetHTTP1(true)
	peer.Config.Protocols.SetUnencryptedHTTP2(true)
	peer.Start()
	t.Cleanup(peer.Close)

	nef, smf := testnode.New(t), testnode.New(t)
	nef.Configure(noShedding + "fqdn: nef\nsets:\n" + lab.SetEntry("NEF", nefID, embeddedEntry))
	smf.Configure(noShedding + "fqdn: smf\nsets:\n" + lab.SetEntry("SMF", smfID, embeddedEntry) +
		lab.SetEntry("NEF", nefID, "apiRoot: "+nef.APIRoot()) + lab.SetEntry("AMF", lab.AMFID, "apiRoot: "+peer.URL))
	nef.Start()
	smf.Start()
	create := func(url, body string) (location, answer string) {
		resp, err := http.Post(url, "application/json", strings.NewReader(`{"msisdn":"1001",`+body+`}`))
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		text, _ := io.ReadAll(resp.Body)
		if resp.StatusCode != http.StatusCreated {
			t.Fatalf("POST %s: %d %s", url, resp.StatusCode, text)
		}
		return resp.Header.Get("location"), string(text)
	}
	config, _ := create("http://"+nef.NEF+"/3gpp-nidd/v1/urn:af:1/configurations", `"notificationDestination":"`+peer.URL+`/notify"`)
	expectAdmin(t, smf, "POST", "/api/smf/sessions", `{"supi":"imsi-001011","pduSessionId":64,"gpsi":"msisdn-1001","snssai":{"sst":0}}`, 201, `"sst":0`)
	delivery, answer := create(config+"/downlink-data-deliveries", `"data":"AQ=="`)
	if !strings.Contains(answer, `"deliveryStatus":"SENDING"`) {
		t.Errorf("the application was told %s", answer)
	}

	nef.Kill()
	smf.Kill()
	smf.Start()
	callback := regexp.MustCompile(`"n1n2FailureTxfNotifURI":"http://[^/]+([^"]+)"`).FindStringSubmatch(<-transfers)[1]
	failure := smsRequest("POST", callback, `{"cause":"UE_NOT_RESPONDING","n1n2MsgDataUri":"x"}`)
	if resp := sbihttp.Dial(t, smf.APIRoot()).ServeSBI(t.Context(), failure); resp.Status != http.StatusNoContent {
		t.Fatalf("the AMF was answered %d %s", resp.Status, resp.Body)
	}
	nef.Start()
	testenv.Eventually(t, "the application is notified", func() bool { return len(notifications) > 0 })
	if got := <-notifications; !strings.Contains(got, delivery) || !strings.Contains(got, "FAILURE_TEMPORARILY_NOT_REACHABLE") {
		t.Errorf("the application was notified of %s", got)
	}
}
