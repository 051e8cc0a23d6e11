package smpp

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sms"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testkannel"
)

// The texts that each client sends. The emoji's two halves are the 67th and 68th
// units, on either side of where a segment ends.
var (
	plain    = "Pay 5€ to ann@example.net [today]"
	unicode  = strings.Repeat("ж", 66) + "😀" + strings.Repeat("я", 10)
	longText = strings.Repeat("The quick brown fox. ", 19) + "End."
)

func (n *network) get(url string, header ...string) string {
	n.Helper()
	req, err := http.NewRequest(http.MethodGet, url, nil)
	n.must(err)
	if req.Close = true; len(header) > 0 {
		req.Header.Set(header[0], header[1])
	}
	resp, err := http.DefaultClient.Do(req)
	n.must(err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	n.must(err)
	return string(body)
}

func TestKannel(t *testing.T) {
	n, calls := startNetwork(t, ""), make(chan url.Values, 16)
	application := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { calls <- r.URL.Query() }))
	t.Cleanup(application.Close)
	called := func() url.Values {
		t.Helper()
		select {
		case query := <-calls:
			return query
		case <-time.After(time.Minute):
			t.Fatal("Kannel did not call its application")
			return nil
		}
	}
	kannel := testkannel.Start(t, testkannel.Options{SMPP: n.smpp, Application: application.Listener.Addr().String()})
	send := func(text, parameters string) {
		t.Helper()
		answer := n.get(kannel.SendURL + "&to=" + url.QueryEscape(n.phone.Number) + "&text=" + url.QueryEscape(text) + parameters)
		n.equal("Kannel's answer "+answer, answer[:2], "0:")
	}
	reportTo := func(mask, name string) string {
		return "&dlr-mask=" + mask + "&dlr-url=" + url.QueryEscape(application.URL+"/dlr?id=%F&status=%d&name="+name)
	}

	send(plain, "")
	n.expectText(plain, 1, sms.CodingGSM7)
	send(unicode, "&coding=2&charset=UTF-8")
	n.expectText(unicode, 2, sms.CodingUCS2)
	send("flash", "&mclass=0")
	n.expectText("flash", 1, 0xf0)

	send(longText, reportTo("3", "long"))
	n.expectText(longText, 3, sms.CodingGSM7)
	report := called()
	n.equal("the report", []string{report.Get("name"), report.Get("status")}, "[long 1]")
	status := n.get("http://"+n.node.SMSC+"/v1/messages/"+report.Get("id"), "Authorization", "Bearer a-token")
	n.equal("delivered, in "+status, strings.Contains(status, `"status":"delivered"`), true)

	for _, text := range []string{plain, unicode, longText} {
		n.must(n.phone.SendText(t.Context(), "7000", text))
		reply := called()
		n.equal("the reply", []string{reply.Get("from"), reply.Get("to"), reply.Get("text")}, []string{n.phone.Number, "7000", text})
	}

	testenv.Eventually(t, "the centre has stored Kannel's answers", func() bool {
		_, metrics := n.node.Call("GET", "/metrics", "")
		return strings.Contains(metrics, `outcome="delivered",type="message"} 3`)
	})
	n.phone.Behave(lab.Behaviour{Unreachable: true})
	send("across a crash", reportTo("11", "crash"))
	accepted := called()
	n.equal("the report of submit_sm_resp", accepted.Get("status"), 8)
	n.crash()
	n.expectText("across a crash", 1, sms.CodingGSM7)
	report = called()
	n.equal("the report", []string{report.Get("name"), report.Get("status"), report.Get("id")}, []string{"crash", "1", accepted.Get("id")})
}
