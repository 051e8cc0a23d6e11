package console_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/app/trace"
)

func (r *relay) states() string {
	return fmt.Sprint(get[struct {
		Sets []struct{ Instances []struct{ State string } }
	}](r.t, r.console+"/api/sets").Sets)
}

func TestDrainedInstanceGetsNoNewSubscribers(t *testing.T) {
	r := startRelay(t, "")
	drain := r.console + "/api/instances/" + strings.ToUpper(firstID) + "/drain"
	call(t, 204, "POST", drain, "")
	if r.activate(supi); r.calls[0].Load() != 0 || r.calls[1].Load() != 1 || r.states() != "[{[{drained} {up}]}]" {
		t.Errorf("drained: %s, and the first got %d calls", r.states(), r.calls[0].Load())
	}
	call(t, 204, "DELETE", drain, "")
	if r.activate("imsi-001010000000002"); r.calls[0].Load() != 1 || r.states() != "[{[{up} {up}]}]" {
		t.Errorf("resumed: %s, and the first got %d calls", r.states(), r.calls[0].Load())
	}
	call(t, 404, "POST", r.console+"/api/instances/absent/drain", "")
}

func TestRecentErrorsAreCountedAndMasked(t *testing.T) {
	r := startRelay(t, "")
	r.firstAnswer.Store(sbi.Problemf(403, "SERVICE_NOT_ALLOWED", "%s is barred", supi).Response())
	r.activate(supi)
	r.activate(supi)
	expectParts(t, call(t, 200, "GET", r.console+"/api/errors", ""),
		`"status":403,"cause":"SERVICE_NOT_ALLOWED"`, `"operation":"activate"`, firstID, `"detail":"imsi-***001 is barred","count":2`)
}

func TestTrafficIsSummedByPriority(t *testing.T) {
	r := startRelay(t, "overload: {rateLimits: [{rate: 0.001, burst: 2}]}")
	for range 3 {
		r.activate(supi)
	}
	r.activate(supi, sbi.Field{Name: sbi.HeaderMessagePriority, Value: "1"})
	got := fmt.Sprint(get[struct {
		Classes []struct {
			Name           string
			Requests, Shed int
		}
	}](t, r.console+"/api/traffic").Classes)
	if got != "[{mps 1 0} {default 3 1}]" {
		t.Errorf("traffic = %s", got)
	}
}

func TestTraceFollowsOneSubscriberThroughARedirect(t *testing.T) {
	r := startRelay(t, "")
	r.firstAnswer.Store(&sbi.Message{Status: 307, Header: sbi.Header{{Name: "location", Value: r.roots[1] + sbi.OpActivate.Path(supi)}}})
	call(t, 200, "POST", r.console+"/api/trace", `{"subscriber": "`+supi+`"}`)
	r.activate(supi)
	r.activate("imsi-001010000000002")

	got := get[trace.Trace](t, r.console+"/api/trace")
	var hops []string
	for _, e := range got.Events {
		hops = append(hops, fmt.Sprintf("%s > %s: %s", got.Lanes[e.From], got.Lanes[e.To], e.Label))
	}
	if want := []string{
		"AMF > sbiproxy: activate", "sbiproxy > SMSF 5a7c..0001: activate", "SMSF 5a7c..0001 > sbiproxy: 307 Temporary Redirect",
		"sbiproxy > SMSF 5a7c..0002: activate", "SMSF 5a7c..0002 > sbiproxy: 204 No Content", "sbiproxy > AMF: 204 No Content",
	}; !slices.Equal(hops, want) {
		t.Errorf("hops = %q\nwant   %q", hops, want)
	}
	expectParts(t, call(t, 200, "GET", r.console+"/api/trace/ladder", ""), "(redirected here)", "(to "+strings.TrimPrefix(r.roots[1], "http://")+")")

	call(t, 204, "DELETE", r.console+"/api/trace", "")
	expectParts(t, call(t, 200, "GET", r.console+"/api/trace", ""), `"active":false`, `"events":[]`)
}

func TestTraceTakesIDsAsPeopleTypeThem(t *testing.T) {
	url := startRelay(t, "").console + "/api/trace"
	for typed, want := range map[string]string{
		" IMSI-001010000000001 ":     `["imsi-001010000000001"]`,
		"+1 (555) 010-0001":          `["msisdn-15550100001"]`,
		"15550100001":                `["imsi-15550100001","msisdn-15550100001"]`,
		"nai-Ann@a.example, ctx-123": `["nai-Ann@a.example","ctx-123"]`,
	} {
		expectParts(t, call(t, 200, "POST", url, `{"subscriber": "`+typed+`"}`), `"subscribers":`+want)
	}
	for _, bad := range []string{`{}`, `{"subscriber": "v2"}`, `{"subscriber": "` + supi + `", "seconds": 0}`} {
		call(t, 400, "POST", url, bad)
	}
	call(t, 400, "GET", url+"?after=x", "")
}

func TestOnlyTheConsolesOwnFilesAreServed(t *testing.T) {
	r := startRelay(t, "adminToken: 0123456789abcdef")
	expectParts(t, call(t, 200, "GET", r.console+"/", ""), "<title>sbiproxy</title>")
	call(t, 404, "GET", r.console+"/console/..%2Fconsole.go", "")
	for _, path := range []string{"status", "sets", "traffic", "errors", "trace", "trace/ladder", "traffic/timeline", "contexts", "contexts/smsf/contexts"} {
		call(t, 401, "GET", r.console+"/api/"+path, "")
	}
}
