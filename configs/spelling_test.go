package configs

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

func TestOtherSpellingsAreRead(t *testing.T) {
	for typed, plain := range map[string]string{
		"log.level: debug": "log: {level: debug}",
		"log.level: WARNING\nlog: {format: json}\nlog.access: 2%": "log: {level: warn, format: json, access: 0.02}",
		"sms.policy.default: bar\nsms: {policy.rules: []}":        "sms: {policy: {default: bar}}",
		"retry: {budget: 30%}\npriority: {headroom: 10 %}":        "retry: {budget: 30}\npriority: {headroom: 10}",
		"priority: {dscp: af41}":                                  "priority: {dscp: 34}",
		"priority: {dscp: CS6}":                                   "priority: {dscp: 48}",
		"priority: {dscp: EF}":                                    "priority: {dscp: 46}",
		"sms: {routeLifetime: 7d, duplicateWindow: 2 min}":        "sms: {routeLifetime: 168h, duplicateWindow: 2m}",
	} {
		expect(t, typed, printed(t, mustParse(t, typed)), printed(t, mustParse(t, plain)))
	}
	expectRefusal(t, "log: {level: info}\nlog.level: debug", "f.yaml:2: log.level: the key is on line 1 too")
	expectRefusal(t, "log.levle: debug", `f.yaml:1: log.levle: unknown key; did you mean "level"?`)
	expectRefusal(t, "priority: {queue: 20%}", "f.yaml:1: priority.queue: \"20%\" is not a whole number")
}

func TestVariablesInValuesAreExpanded(t *testing.T) {
	c := mustParse(t, "adminToken: ${TOKEN}\nstore: ${SBIPROXY_DIR}/$${a}/${UNSET:-b}\nallowTargets: [\"${NET}\"]",
		"TOKEN=0123456789abcdef:${NET}", "SBIPROXY_DIR=/data", "NET=10.0.0.0/8")
	expect(t, "adminToken", string(c.AdminToken), "0123456789abcdef:${NET}")
	expect(t, "store", string(c.Store), "/data/${a}/b")
	expect(t, "allowTargets", c.AllowTargets[0].String(), "10.0.0.0/8")
	expect(t, "warnings", len(c.Warnings()), 0)
	c.AdminToken = ""
	expect(t, "the printed store, read back", mustParse(t, printed(t, c)).Store, c.Store)

	expectRefusal(t, "adminToken: ${TOKEN}", "f.yaml:1: adminToken: the environment variable TOKEN is not set")
	expectRefusal(t, "adminToken: ${TOKEN:?required}", "f.yaml:1: adminToken: the environment variable TOKEN is not set")
	expect(t, "a shell's other forms", mustParse(t, "store: ${A:?required}/${UNSET-b}${EMPTY-c}", "A=a", "EMPTY=").Store, "a/b")
	expectRefusal(t, "nrf: {apiRoot: ${NRF}}", "f.yaml:1: within [ ] or { }")
}

func TestAStoreIsNotAFolderByMistake(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "/home/core")
	expect(t, "store", mustParse(t, "store: ~/data").Store, "/home/core/data")
	expectRefusal(t, "store: ~core/data", "f.yaml:1: store: the home folder")
	for _, server := range []string{"127.0.0.1:6379", "redis-0.example.net:6379/2", "10.0.0.20"} {
		expectRefusal(t, "store: "+server, "f.yaml:1: store: "+server+" looks like a server, and would be made a folder; write redis://"+server)
	}
	for _, folder := range []string{"127.0.0.1:6379", "~/data"} {
		if err := os.CopyFS(folder, fstest.MapFS{"state.db": {}}); err != nil {
			t.Fatal(err)
		}
		expect(t, "a folder that holds a store", string(mustParse(t, "store: "+folder).Store), folder)
	}
	expectRefusal(t, "tls: {client: {ca: ~/ca.pem}}", "f.yaml:1: tls.client: open /home/core/ca.pem")
}

func TestLikelyMistakesGetAWarning(t *testing.T) {
	instance := func(apiRoot string) string {
		return "sets: [{id: s, nfType: UDM, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: '" + apiRoot + "'}]}]"
	}
	for _, c := range []struct{ text, variable, want string }{
		{"nrf: {apiRoot: 'http://10.0.0.1/nnrf-nfm/v1'}", "", "f.yaml:1: nrf.apiRoot: it ends in /nnrf-nfm/v1, and each request adds its API's path again; write http://10.0.0.1"},
		{instance("http://10.0.0.1/core/nudm-sdm"), "", "write http://10.0.0.1/core"},
		{instance("http://10.0.0.1/north-east"), "", ""},
		{instance("http://localhost:7777"), "", "sets[0].instances[0].apiRoot: http://localhost:7777 is this node"},
		{"listen: :7777\n" + instance("http://127.0.0.2:7777"), "", "is this node"},
		{instance("http://127.0.0.2:7777"), "", ""},
		{"nextHops: [{apiRoot: 'http://127.0.0.1:7777'}]", "", "nextHops[0].apiRoot: http://127.0.0.1:7777 is this node"},
		{"nef: {applications: [{id: a, token: replace-this-token, devices: '*'}]}", "", "nef.applications[0].token: this is an example's value"},
		{"smsc: {applications: [{id: a, password: replace-, numbers: '7000'}]}", "", "as with `openssl rand -hex 4`"},
		{"adminToken: $SBIPROXY_SECRET_TOKEN", "", "write ${SBIPROXY_SECRET_TOKEN}"},
		{"adminToken: ${env.SBIPROXY_TOKEN}", "", "a ${ in the value is taken as it stands"},
		{"inspect:", "", "f.yaml:1: inspect: the key has no value, so it keeps its default, observe"},
		{"history: {maxAge: 3M}", "", "3M is read as 3m0s, in minutes"},
		{"# nothing\n", "", "f.yaml: the file holds no settings"},
		{"inspect: observe", "sbiproxy_listen=:1", "write it in upper case, as SBIPROXY_LISTEN"},
	} {
		warnings := mustParse(t, c.text, slices.DeleteFunc([]string{c.variable}, func(s string) bool { return s == "" })...).Warnings()
		if all := strings.Join(warnings, "\n"); !strings.Contains(all, c.want) || c.want == "" && all != "" {
			t.Errorf("%s\ngave the warnings %q, want %q", c.text, warnings, c.want)
		}
	}
}

// Whichever space of a file is not one, the error names its line.
func TestANoBreakSpaceIsNamed(t *testing.T) {
	text := "# An SCP.\nlisten: 127.0.0.200:7777\n\n# Its NRF.\nnrf:\n  apiRoot: http://127.0.0.10:7777\n\nplmn: {mcc: \"999\", mnc: \"70\"}\n"
	for _, space := range []string{"\u00a0", "\u202f", "\u3000"} {
		for _, after := range []string{"listen:", "nrf:\n", "apiRoot:", "plmn:", "mcc:"} {
			at := strings.Index(text, after+" ") + len(after)
			want := fmt.Sprintf("f.yaml:%d: ", 1+strings.Count(text[:at], "\n"))
			_, err := Parse("f.yaml", []byte(text[:at]+space+text[at+1:]), nil)
			if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), fmt.Sprintf("%U", []rune(space)[0])) {
				t.Errorf("%+q after %q gave %v", space, after, err)
			}
		}
	}
}
