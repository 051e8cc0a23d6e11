package history_test

import (
	"encoding/csv"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/app/history"
	"github.com/sbiproxy/sbiproxy/internal/app/node"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// await returns the newest entry that a query finds.
func (n *labNode) await(query string) history.Entry {
	n.t.Helper()
	var page history.Page
	testenv.Eventually(n.t, "the history has "+query, func() bool {
		must(n.t, json.Unmarshal([]byte(n.admin("GET", "/api/history?"+query, "", 200)), &page))
		return len(page.Entries) > 0
	})
	return page.Entries[0]
}

func TestOperatorFindsOutWhyAMessageWaitedAfterARestart(t *testing.T) {
	folder := "SBIPROXY_STORE=" + t.TempDir()
	core, logs := observer.New(zap.WarnLevel)
	n := startLab(t, node.Options{Log: zap.New(core)}, folder)
	n.Bob.Behave(lab.Behaviour{Unreachable: true})
	var sent struct{ ID string }
	must(t, json.Unmarshal([]byte(n.submit(n.Bob.Number, "private", 202)), &sent))
	n.await("outcome=absent&id=" + sent.ID)
	n.Bob.Behave(lab.Behaviour{})
	n.await("outcome=delivered&id=" + sent.ID)
	must(t, n.Responder.SendText(t.Context(), "7000", "private"))
	n.admin("POST", "/api/lab/meters/meter-1/wake", "", 200)
	n.await("nf=SMF&direction=uplink")
	n.await("nf=SMSF&direction=mo")
	must(t, n.Stop(t.Context()))
	if logs.FilterMessage("an SMS failed").FilterField(zap.String("cause", "unreachable")).Len() == 0 {
		t.Errorf("the log has %v", logs.All())
	}

	n = startLab(t, node.Options{}, folder)
	if e := n.await("nf=SMSF&failed=true&subscriber=" + n.Bob.Number); e.Outcome != "failed" || e.Cause != "unreachable" ||
		e.SUPI != n.Bob.SUPI || e.From != "7000" || !strings.Contains(e.Advice, "coverage") {
		t.Errorf("the transfer is %+v", e)
	}
	if e := n.await("outcome=delivered&nf=SMS_IWMSC&subscriber=" + n.Bob.SUPI); e.ID != sent.ID || e.Application != "alerts" ||
		len(e.Attempts) < 2 || e.Attempts[0].Outcome != "absent" || e.Attempts[len(e.Attempts)-1].Outcome != "delivered" {
		t.Errorf("the message is %+v", e)
	}
	if e := n.await("direction=submit&subscriber=" + n.Responder.SUPI); e.To != "7000" || e.From != n.Responder.Number || e.Outcome != "accepted" {
		t.Errorf("the submission is %+v", e)
	}
	if e := n.await("nf=NEF&direction=uplink"); e.Outcome != "delivered" || e.SUPI == "" || e.GPSI == "" || e.Bytes == 0 {
		t.Errorf("the packet is %+v", e)
	}
	lines := n.admin("GET", "/api/history?format=jsonl&subscriber="+n.Bob.SUPI, "", 200)
	rows, err := csv.NewReader(strings.NewReader(n.admin("GET", "/api/history?format=csv&subscriber="+n.Bob.SUPI, "", 200))).ReadAll()
	if must(t, err); len(rows) != 1+strings.Count(lines, "\n") || !slices.Contains(slices.Concat(rows...), "'"+n.Bob.Number) {
		t.Errorf("the CSV is %q", rows)
	}
	if strings.Contains(n.admin("GET", "/api/history?format=jsonl", "", 200), "private") {
		t.Error("the history has a message's text")
	}
}

func TestFailedRequestIsKeptWithItsSubscriber(t *testing.T) {
	n := startLab(t, node.Options{})
	const stranger = "imsi-999990000000001"
	req := &sbi.Message{Method: "GET", Path: "/npcf-am-policy-control/v1/policies?supi=" + stranger}
	if resp := sbihttp.Dial(t, n.APIRoot().String()).ServeSBI(t.Context(), req); resp.Succeeded() {
		t.Fatal("the lab has a PCF")
	}
	if e := n.await("subscriber=" + stranger); e.NF != "SCP" || !e.Failed || e.Advice == "" || !strings.Contains(e.Operation, "npcf") {
		t.Errorf("%+v", e)
	}
}

func TestRequestThatAnEmbeddedNFDoesNotRecordIsKept(t *testing.T) {
	n := startLab(t, node.Options{})
	client := sbihttp.Dial(t, n.APIRoot().String())
	const first, second = "imsi-001019990000001", "imsi-001019990000002"
	for supi, req := range map[string]*sbi.Message{
		first:  {Method: "POST", Path: sbi.OpUplinkSMS.Path(first), Header: sbi.Header{{Name: sbi.HeaderContentType, Value: sbi.MediaJSON}}, Body: []byte("{}")},
		second: {Method: "DELETE", Path: sbi.OpDeactivate.Path(second)},
	} {
		resp := client.ServeSBI(t.Context(), req)
		if e := n.await("subscriber=" + supi); resp.Succeeded() || !e.Failed || e.Advice == "" {
			t.Errorf("%s got %d, and left %+v", req.Path, resp.Status, e)
		}
	}
}
