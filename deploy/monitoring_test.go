package deploy_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/lab/sbihttp"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

func promtool(t *testing.T, input string, args ...string) {
	t.Helper()
	command := exec.Command(testenv.Program(t, "promtool"), args...)
	command.Stdin = strings.NewReader(input)
	if output, err := command.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, output)
	}
}

func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal(read(t, "grafana-dashboard.json"), &dashboard); err != nil {
		t.Fatal(err)
	}
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	return queries
}

func alertQueries(t *testing.T) (queries []string) {
	var alerts struct {
		Groups []struct{ Rules []struct{ Expr string } }
	}
	if err := yaml.Unmarshal(read(t, "alerts.yaml"), &alerts); err != nil {
		t.Fatal(err)
	}
	for _, rule := range alerts.Groups[0].Rules {
		queries = append(queries, rule.Expr)
	}
	return queries
}

func TestAlertsFireWhenTheyShould(t *testing.T) {
	promtool(t, "", "check", "rules", "alerts.yaml")
	promtool(t, "", "test", "rules", "testdata/alerts_test.yaml")
}

func TestDashboardQueriesArePromQL(t *testing.T) {
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, query := range dashboardQueries(t) {
		rules += fmt.Sprintf("  - {record: panel%d, expr: %q}\n", i, query)
	}
	path := filepath.Join(t.TempDir(), "rules.yaml")
	if err := os.WriteFile(path, []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	promtool(t, "", "check", "rules", path)
}

func scrapeOnceItHas(t *testing.T, node *testnode.Node, series ...string) (scrape string) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint("/metrics has ", series), func() bool {
		_, scrape = node.Call("GET", "/metrics", "")
		return !slices.ContainsFunc(series, func(s string) bool { return !strings.Contains(scrape, "\nsbiproxy_"+s) })
	})
	return scrape
}

// scrapeLab returns the metrics of a node that has carried SMS and NIDD, and a flood.
func scrapeLab(t *testing.T) string {
	node := testnode.New(t)
	node.Env = []string{"SBIPROXY_OVERLOAD_MAX_LAG=0s"}
	node.Start()
	node.Call("POST", "/api/lab/texts", fmt.Sprintf(`{"from": %q, "to": %q, "text": "hi"}`, lab.Numbered(1).Number, lab.Numbered(2).Number))
	var meters []struct{ Name string }
	if _, body := node.Call("GET", "/api/lab/meters", ""); json.Unmarshal([]byte(body), &meters) != nil || len(meters) == 0 {
		t.Fatalf("the meters are %s", body)
	}
	testenv.Eventually(t, "the meter has reported", func() bool {
		status, _ := node.Call("POST", "/api/lab/meters/"+meters[0].Name+"/wake", "")
		return status < 300
	})
	scrapeOnceItHas(t, node, "smsrouter_forwards_total", "nef_notifications_total")
	node.Call("POST", "/api/lab/flood", "")
	defer node.Kill()
	return scrapeOnceItHas(t, node, "queue_wait_seconds")
}

// scrapeRelay returns the metrics of a node whose peers all misbehave.
func scrapeRelay(t *testing.T) string {
	answering := func(resp *sbi.Message) string {
		return sbihttp.Start(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message { return resp.Clone() })).APIRoot()
	}
	path := sbi.OpUplinkSMS.Path(lab.Numbered(1).SUPI)
	congested := sbi.Problemf(503, sbi.CauseNFCongestion, "PEER-TEXT").Response()
	redirect := &sbi.Message{Status: 307, Header: sbi.Header{{Name: "location", Value: answering(sbi.Problemf(403, "PEER-TEXT", "").Response()) + path}}}
	node := testnode.Start(t, fmt.Sprintf(`
nrf: {apiRoot: %q}
overload: {maxLag: 0s, rateLimits: [{rate: 0.001, burst: 2}]}
sets:
  - id: set1
    nfType: SMSF
    instances:
      - {id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: %q}
      - {id: 5a7c1f0e-0000-4000-8000-000000000002, apiRoot: %q, priority: 1}
`, answering(congested), answering(congested), answering(redirect)))
	consumer := sbihttp.Dial(t, node.APIRoot())
	for _, target := range []string{path, "/PEER-TEXT/v1/" + lab.Numbered(1).SUPI, path} {
		consumer.ServeSBI(t.Context(), &sbi.Message{Method: "POST", Path: target, Header: sbi.Header{{Name: "user-agent", Value: "PEER-TEXT"}}})
	}
	return scrapeOnceItHas(t, node, "nrf_requests_total", "nrf_registered")
}

var (
	metricName = regexp.MustCompile(`\bsbiproxy_\w+`)
	// labelsUsed finds the labels that a query matches on, and those that it groups by.
	labelsUsed = regexp.MustCompile(`(\w+)=~?"|by \(([^)]*)\)`)
)

func TestServedMetrics(t *testing.T) {
	scrapes := []string{scrapeLab(t), scrapeRelay(t)}
	all := strings.Join(scrapes, "")

	t.Run("pass promtool's lint", func(t *testing.T) {
		for _, scrape := range scrapes {
			promtool(t, scrape, "check", "metrics")
		}
	})
	t.Run("name no subscriber and no peer's text", func(t *testing.T) {
		if found := regexp.MustCompile(`(?i).*(imsi-|msisdn-|extid-|peer-text).*`).FindString(all); found != "" {
			t.Error(found)
		}
	})
	t.Run("are what the dashboard and the alerts ask for", func(t *testing.T) {
		for _, query := range append(dashboardQueries(t), alertQueries(t)...) {
			for _, name := range metricName.FindAllString(query, -1) {
				expectSeries(t, all, name, query)
			}
		}
	})
	t.Run("are documented", func(t *testing.T) {
		page := string(read(t, "../docs/metrics.md"))
		for _, match := range regexp.MustCompile(`# TYPE sbiproxy_(\w+)`).FindAllStringSubmatch(all, -1) {
			if !strings.Contains(page, "`"+match[1]+"`") {
				t.Errorf("docs/metrics.md has no row for `%s`", match[1])
			}
		}
	})
}

// expectSeries requires a metric with every label that a query uses.
func expectSeries(t *testing.T, scrape, name, query string) {
	t.Helper()
	series := regexp.MustCompile(`(?m)^` + name + `[{ ].*`).FindString(scrape)
	if series == "" {
		t.Errorf("%s is not served", name)
		return
	}
	for _, match := range labelsUsed.FindAllStringSubmatch(query, -1) {
		for label := range strings.SplitSeq(match[1]+match[2], ", ") {
			addedByPrometheus := label == "job" || label == "instance"
			if !addedByPrometheus && !strings.Contains(series, "{"+label+"=") && !strings.Contains(series, ","+label+"=") {
				t.Errorf("%s has no label %s, which %s uses", name, label, query)
			}
		}
	}
}
