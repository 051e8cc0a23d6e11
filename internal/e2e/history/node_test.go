package history_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testport"
)

// These must appear in no capture.
const token, password = "hush-token-0123456789", "hushword"

// labNode is a node among the lab's simulated peers, with an application on HTTP and SMPP.
type labNode struct {
	*node.Node
	*node.Lab
	t    *testing.T
	smpp string
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func startLab(t *testing.T, options node.Options, variables ...string) *labNode {
	t.Helper()
	l, err := node.NewLab(io.Discard, append(variables, "SBIPROXY_LISTEN=127.0.0.1:0", "SBIPROXY_ADMIN=127.0.0.1:0",
		"SBIPROXY_NEF_LISTEN=127.0.0.1:0", "SBIPROXY_SMSC_LISTEN=127.0.0.1:0", "SBIPROXY_OVERLOAD_MAX_LAG=0s"))
	must(t, err)
	listener := testport.Listen(t)
	centre, err := configs.Parse("the test", []byte(`{embed: [SMS_IWMSC], smsc: {smpp: "`+listener.Addr().String()+
		`", applications: [{id: alerts, token: `+token+`, password: `+password+`, numbers: ["7000"]}]}}`), nil)
	must(t, err)
	l.Config.SMSC.SMPP, l.Config.SMSC.Applications = centre.SMSC.SMPP, centre.SMSC.Applications
	options.Lab, options.Listeners = l, append(options.Listeners, listener)
	n, err := node.Start(l.Config, options)
	must(t, err)
	t.Cleanup(func() { _ = n.Stop(context.Background()) })
	return &labNode{n, l, t, listener.Addr().String()}
}

func (n *labNode) call(method, url, body string, want int) string {
	n.t.Helper()
	req, err := http.NewRequestWithContext(n.t.Context(), method, url, strings.NewReader(body))
	must(n.t, err)
	req.Header.Set("Authorization", "Bearer "+token)
	req.Header.Set("Content-Type", "application/json")
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	must(n.t, err)
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if must(n.t, err); resp.StatusCode != want {
		n.t.Fatalf("%s %s: %s %s", method, url, resp.Status, answer)
	}
	return string(answer)
}

func (n *labNode) admin(method, path, body string, want int) string {
	n.t.Helper()
	return n.call(method, "http://"+n.AdminAddress()+path, body, want)
}

func (n *labNode) submit(to, text string, want int) string {
	n.t.Helper()
	return n.call("POST", "http://"+n.SMSCAddress()+"/v1/messages", `{"from":"7000","to":"`+to+`","text":"`+text+`"}`, want)
}
