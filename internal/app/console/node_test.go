package console_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
)

const (
	firstID  = "5a7c1f0e-0000-4000-8000-000000000001"
	secondID = "5a7c1f0e-0000-4000-8000-000000000002"
	supi     = "imsi-001010000000001"
	// markup would mark the page if it ever became an element.
	markup = `<img src=x onerror="window.marked=1"><b id="injected">bold</b>`
)

// environ takes free ports, and keeps a busy test machine from causing shedding.
var environ = []string{"SBIPROXY_LISTEN=127.0.0.1:0", "SBIPROXY_ADMIN=127.0.0.1:0", "SBIPROXY_NEF_LISTEN=127.0.0.1:0", "SBIPROXY_SMSC_LISTEN=127.0.0.1:0", "SBIPROXY_OVERLOAD_MAX_LAG=0s"}

func startNode(t *testing.T, config *configs.Config, options node.Options) *node.Node {
	t.Helper()
	n, err := node.Start(config, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.Stop(context.Background()) })
	return n
}

// startLab runs a node as it is with no config file, and returns its console's URL.
func startLab(t *testing.T, variables ...string) (*node.Lab, string) {
	t.Helper()
	l, err := node.NewLab(io.Discard, append(variables, environ...))
	if err != nil {
		t.Fatal(err)
	}
	return l, "http://" + startNode(t, l.Config, node.Options{Lab: l}).AdminAddress()
}

// relay is a node in front of two mock SMSFs. It prefers the first.
type relay struct {
	t        *testing.T
	console  string
	consumer sbi.Handler
	roots    [2]string
	calls    [2]atomic.Int32
	// firstAnswer replaces the first SMSF's 204.
	firstAnswer atomic.Pointer[sbi.Message]
}

func startRelay(t *testing.T, settings string) *relay {
	t.Helper()
	r := &relay{t: t}
	for i := range r.roots {
		r.roots[i] = sbihttp.Start(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
			if r.calls[i].Add(1); i == 0 && r.firstAnswer.Load() != nil {
				return r.firstAnswer.Load().Clone()
			}
			return &sbi.Message{Status: http.StatusNoContent}
		})).APIRoot()
	}
	config, err := configs.Parse("test", fmt.Appendf(nil, `
sets:
  - id: set1.smsfset.5gc.mnc001.mcc001
    nfType: SMSF
    instances:
      - {id: %s, apiRoot: "%s"}
      - {id: %s, apiRoot: "%s", priority: 1}
%s`, firstID, r.roots[0], secondID, r.roots[1], settings), environ)
	if err != nil {
		t.Fatal(err)
	}
	n := startNode(t, config, node.Options{})
	r.console, r.consumer = "http://"+n.AdminAddress(), sbihttp.Dial(t, n.APIRoot().String())
	return r
}

// activate sends a subscriber's Activate through the node.
func (r *relay) activate(id string, fields ...sbi.Field) {
	header := append(sbi.Header{{Name: "user-agent", Value: "AMF"}, {Name: "content-type", Value: sbi.MediaJSON}}, fields...)
	body := fmt.Appendf(nil, `{"supi":%q,"amfId":%q,"accessType":"3GPP_ACCESS"}`, id, secondID)
	r.consumer.ServeSBI(r.t.Context(), &sbi.Message{Method: "PUT", Path: sbi.OpActivate.Path(id), Header: header, Body: body})
}

// call requires a status from the admin API, and returns the body.
func call(t *testing.T, status int, method, url, body string) string {
	t.Helper()
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	answer, _ := io.ReadAll(resp.Body)
	if resp.StatusCode != status {
		t.Fatalf("%s %s %s = %d %s, want %d", method, url, body, resp.StatusCode, answer, status)
	}
	return string(answer)
}

func get[T any](t *testing.T, url string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(call(t, 200, "GET", url, "")), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

func expectParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from\n%s", part, text)
		}
	}
}
