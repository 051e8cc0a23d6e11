package node_test

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testpki"
)

const (
	nefID, smfID  = "5a7c1f0e-0000-4000-8000-0000000000e1", "5a7c1f0e-0000-4000-8000-0000000000f1"
	niddSettings  = noShedding + "nef: {applications: [{id: app, token: secret, devices: [\"extid-*\"]}]}\n"
	nextHopHasIt  = "SUCCESS_NEXT_HOP_ACKNOWLEDGED"
	embeddedEntry = "embedded: true"
)

// niddCore is the real binary as NEF and as SMF, in one process or two, with the lab around it.
type niddCore struct {
	*lab.NIDD
	nef, smf *testnode.Node
	app      *lab.Application
}

func startNIDDCore(t *testing.T, apart bool, settings string, onNotification func(lab.Notification)) *niddCore {
	l := lab.New(lab.Options{InboxSize: 1 << 20})
	t.Cleanup(l.Close)
	peers, err := l.Listen()
	if err != nil {
		t.Fatal(err)
	}
	c := &niddCore{nef: testnode.New(t)}
	start := func(n *testnode.Node, nef, smf string) {
		n.Configure(niddSettings + settings + "fqdn: node" + strings.TrimPrefix(n.SBI, "127.0.0.1:") + "\nsets:\n" + peers + lab.SetEntry("NEF", nefID, nef) + lab.SetEntry("SMF", smfID, smf))
		n.Start()
	}
	if c.smf = c.nef; apart {
		c.smf = testnode.New(t)
		start(c.nef, embeddedEntry, "apiRoot: "+c.smf.APIRoot())
		start(c.smf, "apiRoot: "+c.nef.APIRoot(), embeddedEntry)
	} else {
		start(c.nef, embeddedEntry, embeddedEntry)
	}
	c.NIDD = l.StartNIDD(lab.PortAt("http://" + c.smf.Admin))
	port := lab.PortAt("http://" + c.nef.NEF)
	port.Token = "secret"
	if c.app, err = c.AddApplication("app", port, onNotification); err != nil {
		t.Fatal(err)
	}
	return c
}

func (c *niddCore) attachedMeter(t *testing.T, number int) *lab.Meter {
	t.Helper()
	m := c.AddMeter(number, nil)
	if err := errors.Join(c.app.Configure(t.Context(), m), m.Attach(t.Context())); err != nil {
		t.Fatal(err)
	}
	return m
}

func expectAdmin(t *testing.T, n *testnode.Node, method, path, body string, status int, text string) string {
	t.Helper()
	got, answer := n.Call(method, path, body)
	if got != status || !strings.Contains(answer, text) {
		t.Fatalf("%s %s: got %d %s, want %d with %s", method, path, got, answer, status, text)
	}
	return answer
}

func TestNonIPDataGoesBothWaysBetweenNEFAndSMF(t *testing.T) {
	for name, apart := range map[string]bool{"in one process": false, "in two": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startNIDDCore(t, apart, "inspect: enforce\n", nil)
			m := c.attachedMeter(t, 1)
			if d, err := c.app.Send(t.Context(), m, []byte("now")); err != nil || d.DeliveryStatus != nextHopHasIt {
				t.Fatalf("a command to a waking meter: %+v, %v", d, err)
			}
			m.Sleep(time.Second)
			buffered, err := c.app.Send(t.Context(), m, []byte("later"))
			testenv.Eventually(t, "the meter wakes by itself and has both", func() bool { return len(m.Commands()) == 2 })
			if err != nil || fmt.Sprintf("%s", m.Commands()) != "[now later]" {
				t.Fatalf("the meter has %q: %v", m.Commands(), err)
			}
			testenv.Eventually(t, "the application has the result", func() bool {
				return buffered.Self == "" || slices.ContainsFunc(c.app.Notifications(), func(n lab.Notification) bool { return n.Transfer == buffered.Self })
			})

			session := "/api/smf/sessions/" + m.Status().Session
			expectAdmin(t, c.smf, "PATCH", session, `{"smContextConfig":{"smalDataRateControl":{"timeUnit":"DAY","maxPacketRateUl":1}}}`, 204, "")
			expectAdmin(t, c.smf, "POST", session+"/uplink", "reading", 204, "")
			expectAdmin(t, c.smf, "POST", session+"/uplink", "too many", 429, "RATE_LIMIT_EXCEEDED")
			// The reading waits its turn if the NEF has yet to see the result acknowledged.
			testenv.Eventually(t, "the application has the reading", func() bool {
				return slices.ContainsFunc(c.app.Notifications(), func(n lab.Notification) bool { return string(n.Data) == "reading" })
			})
			expectAdmin(t, c.nef, "GET", "/metrics", "", 200, `sbiproxy_nef_packets_total{direction="uplink",outcome="rate_limited"} 1`)
			expectAdmin(t, c.smf, "GET", "/metrics", "", 200, `sbiproxy_smf_packets_total{direction="downlink",outcome="delivered"} 2`)

			var opened struct{ SmContext string }
			_ = json.Unmarshal([]byte(expectAdmin(t, c.smf, "GET", session, "", 200, "ACTIVE")), &opened) // the next line fails without it
			expectAdmin(t, c.nef, "GET", "/api/contexts/NEF/devices/"+m.SUPI, "", 200, `"`+path.Base(opened.SmContext)+`"`)
			expectAdmin(t, c.nef, "POST", "/api/nef/contexts/"+path.Base(opened.SmContext)+"/release", "", 202, "")
			testenv.Eventually(t, "the SMF has the StatusNotify", func() bool {
				_, body := c.smf.Call("GET", "/api/contexts/SMF/sessions/"+m.SUPI, "")
				return strings.Contains(body, `"RELEASED"`) && strings.Contains(body, "remainPacketsUl")
			})
			expectAdmin(t, c.smf, "DELETE", session, "", 404, "CONTEXT_NOT_FOUND")
			expectAdmin(t, c.smf, "POST", "/api/smf/sessions", `{"supi":"imsi-001019"}`, 400, "/pduSessionId")
			expectAdmin(t, c.smf, "POST", "/api/smf/sessions", `{"supi":"imsi-001019","pduSessionId":1,"gpsi":"msisdn-15550001"}`, 403, "USER_UNKNOWN")
		})
	}
}

func postAsApplication(t *testing.T, client *http.Client, url, body string) (status int, location, answer string) {
	t.Helper()
	req, _ := http.NewRequest("POST", url, strings.NewReader(body))
	req.Header = http.Header{"Content-Type": {sbi.MediaJSON}, "Authorization": {"Bearer secret"}}
	resp, err := client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, resp.Header.Get("location"), string(text)
}

func TestTheNEFCallsNothingOutsideAllowTargets(t *testing.T) {
	t.Parallel()
	var connections atomic.Int32
	// A port from the kernel may be one that another test's proxy still probes.
	listener, err := net.Listen("tcp", testnode.FreeAddress(t))
	if err != nil {
		t.Fatal(err)
	}
	outside := &httptest.Server{Listener: listener, Config: new(http.Server)}
	outside.Config.ConnState = func(net.Conn, http.ConnState) { connections.Add(1) }
	outside.Start()
	defer outside.Close()
	c := startNIDDCore(t, false, "allowTargets: [127.0.0.2/32]\n", nil)
	configure := func(destination string) (int, string, string) {
		return postAsApplication(t, http.DefaultClient, "http://"+c.nef.NEF+"/3gpp-nidd/v1/app/configurations",
			`{"externalId":"meter-1@lab.example","notificationDestination":"`+destination+`"}`)
	}
	if status, _, answer := configure(outside.URL); status != 403 || !strings.Contains(answer, "allowTargets") {
		t.Errorf("an address outside: %d %s", status, answer)
	}
	_, config, _ := configure(strings.Replace(outside.URL, "127.0.0.1", "localhost", 1)) // a name is judged when it is dialled
	m := c.AddMeter(1, nil)
	if err := errors.Join(m.Attach(t.Context()), m.Send(t.Context(), []byte("kept"))); err != nil {
		t.Fatal(err)
	}

	create := smsRequest("POST", sbi.OpCreateSMContext.Path(""), `{"supi":"imsi-001019","pduSessionId":1,"dnn":"d","snssai":{"sst":3},"nefId":"n",`+
		`"niddInfo":{"gpsi":"extid-meter-1@lab.example"},"dlNiddEndPoint":"`+outside.URL+`/nsmf-nidd/v1/pdu-sessions/1","notificationUri":"`+outside.URL+`/status"}`)
	context := sbihttp.Dial(t, c.nef.APIRoot()).ServeSBI(t.Context(), create).Header.Get(sbi.HeaderLocation)
	status, _, answer := postAsApplication(t, http.DefaultClient, config+"/downlink-data-deliveries", `{"externalId":"meter-1@lab.example","data":"AQ=="}`)
	if status != 500 || !strings.Contains(answer, "NEXT_HOP") {
		t.Errorf("a dlNiddEndPoint outside: %d %s", status, answer)
	}
	expectAdmin(t, c.nef, "POST", "/api/nef/contexts/"+path.Base(context)+"/release", "", 202, "")
	testenv.Eventually(t, "both notifications have been tried", func() bool {
		_, page := c.nef.Call("GET", "/metrics", "")
		return strings.Contains(page, `kind="context_release",outcome="failed"`) && strings.Contains(page, `kind="uplink",outcome="failed"`)
	})
	if connections.Load() > 0 {
		t.Error("the server outside allowTargets was dialled")
	}
}

func TestTheApplicationPortTakesTLS(t *testing.T) {
	t.Parallel()
	ca := testpki.New(t)
	own := ca.Issue("127.0.0.1")
	c := startNIDDCore(t, false, fmt.Sprintf("tls: {nef: {cert: %q, key: %q}}\n", own.CertFile, own.KeyFile), nil)
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: ca.Pool}, DisableKeepAlives: true}}
	url := "https://" + c.nef.NEF + "/3gpp-nidd/v1/app/configurations"
	status, location, answer := postAsApplication(t, client, url, `{"externalId":"a@b","notificationDestination":"`+c.app.URL+`"}`)
	if status != 201 || !strings.HasPrefix(location, url) {
		t.Errorf("got %d at %s: %s", status, location, answer)
	}
}

func TestTheDefaultLabHasASleepingMeter(t *testing.T) {
	t.Parallel()
	n := testnode.Start(t, "")
	testenv.Eventually(t, "the meter has its session", func() bool {
		_, body := n.Call("GET", "/api/lab/meters", "")
		return strings.Contains(body, `"session"`)
	})
	expectAdmin(t, n, "POST", "/api/lab/meters/meter-1/wake", "", 200, "kWh=")
	expectAdmin(t, n, "GET", "/api/lab/application/notifications", "", 200, "meter-1@lab.example")
	expectAdmin(t, n, "POST", "/api/lab/meters/meter-2/wake", "", 403, "NIDD_CONFIGURATION_NOT_AVAILABLE")
	expectAdmin(t, n, "POST", "/api/lab/meters/meter-3/wake", "", 404, "")
	n.Stop()
}
