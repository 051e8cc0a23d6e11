package ims_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testredis"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// centreConfig is that of the guide. A busy machine must not make the node shed, and only
// an alert may bring a second attempt.
func centreConfig(listen, nextHop, more string) string {
	return fmt.Sprintf("embed: [IP_SM_GW, SMS_IWMSC]\nims: {listen: %q, domain: %s, nextHop: %q%s}\noverload: {maxLag: 0s}\nsmsc: {retry: 1h}\n",
		listen, lab.IMSDomain, nextHop, more)
}

func newLab(t *testing.T) (*lab.Lab, *lab.IMS) {
	l := lab.New(lab.Options{NoCentre: true})
	t.Cleanup(l.Close)
	ims, err := l.ListenIMS()
	must(t, err)
	return l, ims
}

func expectMessage(t *testing.T, p *lab.Phone, n int, from, text string) lab.Message {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	m, err := p.Await(ctx, n)
	if err != nil || m.From != from || m.Text != text {
		t.Fatalf("message %d of %s is %q from %s, %v; want %q from %s", n, p.Number, m.Text, m.From, err, text, from)
	}
	return m
}

func callAPI(t *testing.T, n *testnode.Node, method, path, body string) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, "http://"+n.SMSC+path, strings.NewReader(body))
	must(t, err)
	req.Header.Set("Authorization", "Bearer 0123456789abcdef")
	req.Header.Set("Content-Type", sbi.MediaJSON)
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	defer resp.Body.Close()
	answer, _ := io.ReadAll(resp.Body)
	if resp.StatusCode/100 != 2 {
		t.Fatalf("%s %s: %s %s", method, path, resp.Status, answer)
	}
	return string(answer)
}

func TestIMSPhoneNASDeviceAndApplicationTextEachOther(t *testing.T) {
	for _, c := range []struct {
		order   string
		withUDM bool
	}{{"ims, smsf", false}, {"smsf, ims", false}, {"ims, smsf", true}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			l, ims := newLab(t)
			amf, err := l.Serve(l.AMF)
			must(t, err)
			sets := lab.SetEntry(sbi.NFTypeAMF, lab.AMFID, "apiRoot: "+amf)
			if c.withUDM {
				sets, err = l.Listen()
				must(t, err)
			}
			gateway := testnode.SIPAddress(t)
			config := strings.NewReplacer("embed: [", "embed: [SMSF, ", "retry: 1h", `retry: 1h, applications: [{id: app, token: 0123456789abcdef, numbers: ["7000"]}]`).
				Replace(centreConfig(gateway, ims.Address(), ", order: ["+c.order+"]"))
			n := testnode.Start(t, config+"sets:\n"+sets)
			l.Connect(sbihttp.Dial(t, n.APIRoot()))
			ims.Connect(gateway)
			handset, device, both := l.AddPhone(lab.Numbered(1)), l.AddPhone(lab.Numbered(2)), l.AddPhone(lab.Numbered(3))
			must(t, ims.Register(t.Context(), handset))
			must(t, device.Activate(t.Context()))
			n.Call("POST", "/api/trace", `{"subscriber":"`+handset.Number+`"}`)

			must(t, handset.Send(t.Context(), lab.Draft{To: device.Number, Text: "open the valve", MPS: true}))
			if m := expectMessage(t, device, 1, handset.Number, "open the valve"); m.Priority != lab.MPSPriority {
				t.Errorf("Resource-Priority became SBI priority %v", m.Priority)
			}
			must(t, device.Send(t.Context(), lab.Draft{To: handset.Number, Text: "it is open", MPS: true}))
			if m := expectMessage(t, handset, 1, device.Number, "it is open"); m.Priority != lab.MPSPriority {
				t.Errorf("SBI priority became Resource-Priority level %v", m.Priority)
			}
			must(t, handset.SendText(t.Context(), "7000", "status?"))
			if events := callAPI(t, n, "GET", "/v1/events?wait=20", ""); !strings.Contains(events, `"status?"`) {
				t.Errorf("the application has %s", events)
			}

			handset.Behave(lab.Behaviour{MemoryFull: true})
			callAPI(t, n, "POST", "/v1/messages", `{"from":"7000","to":"`+handset.Number+`","text":"all is well"}`)
			n.AwaitMetric(`sbiproxy_ims_messages_total{direction="mt",outcome="rejected"} 1`)
			must(t, handset.FreeMemory(t.Context()))
			expectMessage(t, handset, 2, "7000", "all is well")

			// A phone that can be reached both ways gets one copy, by the first.
			must(t, both.Activate(t.Context()))
			must(t, ims.Register(t.Context(), both))
			must(t, device.SendText(t.Context(), both.Number, "once"))
			expectMessage(t, both, 1, device.Number, "once")
			n.AwaitMetric(`sbiproxy_smsc_waiting 0`)
			n.AwaitMetric(fmt.Sprint(`sbiproxy_ims_messages_total{direction="mt",outcome="accepted"} `, map[byte]int{'i': 3, 's': 2}[c.order[0]]))
			if both.Received() != 1 {
				t.Errorf("the phone has %d copies", both.Received())
			}

			_, ladder := n.Call("GET", "/api/trace/ladder", "")
			for _, want := range []string{"CSCF", "SIP MESSAGE  RP-DATA", "SIP 202 Accepted", "sendsms"} {
				if !strings.Contains(ladder, want) || strings.Contains(ladder, "valve") {
					t.Errorf("the trace lacks %q, or shows a text:\n%s", want, ladder)
				}
			}
		})
	}
}

// The simulated IMS sends all its requests to the second node, and the first delivers.
func TestReportReachesAnotherNodeOfTheSet(t *testing.T) {
	t.Parallel()
	redis := testredis.Start(t)
	l, ims := newLab(t)
	first, second := testnode.SIPAddress(t), testnode.SIPAddress(t)
	shared := "redis: {lease: 20s, timeout: 20s}\nstore: " + redis.URL() + "\n"
	n := testnode.Start(t, shared+centreConfig(first, ims.Address(), ""))
	testnode.Start(t, shared+strings.Replace(centreConfig(second, ims.Address(), ""), ", SMS_IWMSC", "", 1))
	ims.Connect(second)
	phone := l.AddPhone(lab.Numbered(1))
	must(t, ims.Register(t.Context(), phone))

	for i, text := range []string{"one", "two"} {
		callAPI(t, n, "POST", "/v1/messages", `{"from":"7000","to":"`+phone.Number+`","text":"`+text+`"}`)
		expectMessage(t, phone, i+1, "7000", text)
	}
	n.AwaitMetric(`sbiproxy_ims_messages_total{direction="mt",outcome="accepted"} 2`)
}
