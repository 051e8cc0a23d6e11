package node_test

import (
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
)

func TestTraceDataStartsTheSubscriberTrace(t *testing.T) {
	const traced = `,"traceData":{"traceRef":"00101-00000a","traceDepth":"MINIMUM","neTypeList":"1","eventList":"1"}`
	n, l := startSMSCore(t, lab.Options{}, "")
	client := sbihttp.Dial(t, n.APIRoot())
	a, b := activePhone(t, l, 1), activePhone(t, l, 2)
	traceAfter := func(phone *lab.Phone, more string) string {
		t.Helper()
		if resp := client.ServeSBI(t.Context(), activation(phone.SUPI, lab.AMFID, more)); resp.Status != 204 {
			t.Fatalf("Activate: %d %s", resp.Status, resp.Body)
		}
		_, body := n.Call("GET", "/api/trace", "")
		return strings.Join(strings.Fields(body), "")
	}
	traceAfter(a, traced)
	if err := a.SendText(t.Context(), lab.SinkNumber, "private"); err != nil {
		t.Fatal(err)
	}
	if trace := traceAfter(b, traced); !strings.Contains(trace, "CP-DATA") || strings.Contains(trace, "private") || strings.Contains(trace, b.SUPI) {
		t.Fatalf("the trace is %s", trace)
	}
	if trace := traceAfter(a, `,"traceData":null`); !strings.Contains(trace, `"active":false`) {
		t.Fatalf("null left the trace at %s", trace)
	}

	traceAfter(a, traced)
	n.Call("POST", "/api/trace", `{"subscriber":"`+a.SUPI+`"}`)
	if trace := traceAfter(a, ""); !strings.Contains(trace, `"active":true`) {
		t.Fatalf("the AMF ended the operator's trace: %s", trace)
	}
}
