package docs_test

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/sbiproxy/sbiproxy/configs"
)

// leastEntries gives each list of sections an entry with only what it requires.
const leastEntries = `
nextHops: [{apiRoot: "http://127.0.0.2", plmns: [{}]}]
priority: {rules: [{priority: 1}]}
overload: {rateLimits: [{rate: 1}]}
sms: {policy: {rules: [{subscribers: [imsi-1], action: bar}]}}
smsc: {subscribers: [{supi: imsi-001010000000001, number: "+15550100001"}], applications: [{id: a, token: t, numbers: ["7000"]}]}
nef: {applications: [{id: a, token: t, devices: ["*"]}], apnRateControl: [{dnn: d, uplink: 1}]}
sets: [{id: s, nfType: AMF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: "http://127.0.0.3"}]}]
`

// defaults returns each key's default as `sbiproxy check` prints it, a list with commas.
func defaults(t *testing.T) map[string]string {
	t.Helper()
	var printed strings.Builder
	config, err := configs.Parse("test", []byte(leastEntries), nil)
	if err != nil || config.WriteYAML(&printed) != nil {
		t.Fatalf("printing the defaults: %v", err)
	}
	values := map[string]string{}
	flatten(values, "", parseYAML(t, printed.String()))
	return values
}

func parseYAML(t *testing.T, text string) *yaml.Node {
	t.Helper()
	var document yaml.Node
	if err := yaml.Unmarshal([]byte(text), &document); err != nil {
		t.Fatal(err)
	}
	return document.Content[0]
}

func flatten(into map[string]string, key string, node *yaml.Node) {
	switch {
	case node.Kind == yaml.MappingNode:
		for pair := range slices.Chunk(node.Content, 2) {
			flatten(into, strings.TrimPrefix(key+"."+pair[0].Value, "."), pair[1])
		}
	case len(node.Content) > 0 && node.Content[0].Kind == yaml.MappingNode:
		flatten(into, key+"[]", node.Content[0])
	default:
		into[key] = valueOf(node)
	}
}

// valueOf gives a duration in one spelling, since Go prints 2m as 2m0s.
func valueOf(node *yaml.Node) string {
	if d, err := time.ParseDuration(node.Value); err == nil && node.Value != "0" {
		return d.String()
	}
	var items []string
	for _, item := range node.Content {
		items = append(items, item.Value)
	}
	return node.Value + strings.Join(items, ",")
}

// rowsOf returns the cells of the tables in a page that have the given heading.
func rowsOf(t *testing.T, page, heading string) (rows [][]string) {
	for _, table := range capturesIn(t, page, `(?m)^`+regexp.QuoteMeta(heading)+`\n.*\n((?:\|.*\n)+)`) {
		for line := range strings.Lines(table) {
			rows = append(rows, regexp.MustCompile(` *\| *`).Split(line, -1)[1:])
		}
	}
	if len(rows) == 0 {
		t.Fatalf("%s has no table that starts with %s", page, heading)
	}
	return rows
}

func codeIn(cell string) (spans []string) {
	for _, match := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(cell, -1) {
		spans = append(spans, match[1])
	}
	return spans
}

func TestConfigurationPageStatesTheRealDefaults(t *testing.T) {
	actual := defaults(t)
	for _, row := range rowsOf(t, "configuration.md", "| Key | Default | Meaning |") {
		for _, key := range codeIn(row[0]) {
			got, exists := actual[key]
			stated := got // a default that is described in words depends on other keys, or on the machine
			if code := codeIn(row[1]); len(code) == 1 && row[1] == "`"+code[0]+"`" {
				stated = valueOf(parseYAML(t, code[0]))
			} else if row[1] == "none" || row[1] == "all" {
				stated = ""
			}
			if !exists || got != stated {
				t.Errorf("the page gives %s as the default of %s; it is %q (the key exists: %v)", row[1], key, got, exists)
			}
		}
	}
}

var (
	quantity  = regexp.MustCompile(`\b(\d+(?:,\d{3})*)(?: (ms|s|min|h|hours?|days?|KiB|MiB|GiB)\b)?`)
	timeUnits = map[string]time.Duration{
		"ms": time.Millisecond, "s": time.Second, "min": time.Minute, "h": time.Hour, "hour": time.Hour, "hours": time.Hour,
		"day": 24 * time.Hour, "days": 24 * time.Hour,
	}
)

// quantitiesIn returns the figures of a cell, each as defaults would give it.
func quantitiesIn(cell string) (figures []string) {
	for _, match := range quantity.FindAllStringSubmatch(cell, -1) {
		n, _ := strconv.Atoi(strings.ReplaceAll(match[1], ",", ""))
		if unit, isTime := timeUnits[match[2]]; isTime {
			figures = append(figures, (time.Duration(n) * unit).String())
		} else {
			figures = append(figures, fmt.Sprint(n, match[2]))
		}
	}
	return figures
}

func TestLimitsPageStatesTheRealDefaults(t *testing.T) {
	actual := defaults(t)
	actual["maxInFlight"] = actual["sets[].instances[].maxInFlight"]
	for _, row := range rowsOf(t, "limits.md", "| What | Limit | Setting | Beyond it |") {
		for _, key := range codeIn(row[2]) {
			if stated := quantitiesIn(row[1]); actual[key] == "" || len(stated) > 0 && !slices.Contains(stated, actual[key]) {
				t.Errorf("%s: the page gives %q, and the default of %s is %q", row[0], row[1], key, actual[key])
			}
		}
	}
}
