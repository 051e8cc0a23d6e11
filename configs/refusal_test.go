package configs

import (
	"strings"
	"testing"
)

const (
	aSet       = "sets:\n  - id: a\n    nfType: SMSF\n    instances:\n"
	instance1  = "      - id: 5a7c1f0e-0000-4000-8000-000000000001\n"
	instance2  = "      - id: 5a7c1f0e-0000-4000-8000-000000000002\n"
	isRemote   = "        apiRoot: http://127.0.0.1:8001\n"
	isEmbedded = "        embedded: true\n"
)

var refusals = []struct{ text, want string }{
	{"\nlisen: 127.0.0.1:1", `f.yaml:2: lisen: unknown key; did you mean "listen"?`},
	{"allow_targets: []", `f.yaml:1: allow_targets: unknown key; did you mean "allowTargets"?`},
	{aSet + instance1 + "        maxInflight: 3", `f.yaml:6: sets[0].instances[0].maxInflight: unknown key; did you mean "maxInFlight"?`},
	{"plmn:\nmcc: 001", "f.yaml:2: mcc: unknown key here; check its indentation, as it belongs at plmn.mcc"},
	{"plmn: {zebra: 1}", "f.yaml:1: plmn.zebra: unknown key; the keys here are mcc, mnc"},
	{"fqdn: a\nfqdn: b", "f.yaml:2: fqdn: the key is on line 1 too"},
	{"fqdn: a\n---\nfqdn: b", "f.yaml:2: a second YAML document"},
	{"just words", "f.yaml:1: this takes keys"},
	{"plmn: 00101", "f.yaml:1: plmn: this takes keys"},
	{"listen: [a, b]", "f.yaml:1: listen: this takes one value"},
	{"sets:\n  id: a", "f.yaml:2: sets: this takes a list"},
	{"sets:\n  -\n", "f.yaml:2: sets[0]: the entry is empty"},
	{"adminToken: !abc", "f.yaml:1: adminToken: YAML takes a value that starts with ! for a tag"},
	{"plmn: &a {<<: *a}", "f.yaml:1: plmn: << is nested more than 8 deep"},

	{"listen: 7777", "f.yaml:1: listen: 7777 is only a port; write 127.0.0.1:7777"},
	{"listen: http://127.0.0.1:7777", `f.yaml:1: listen: "http://127.0.0.1:7777" is a URL`},
	{"listen: 127.0.0.1:65536", `f.yaml:1: listen: "127.0.0.1:65536" is not an address`},
	{"listen: 127.0.0.300:1", `f.yaml:1: listen: "127.0.0.300:1" is not an address`},
	{"embed: [IP_SM_GW, SMS_IWMSC]\nims: {listen: ':7782', nextHop: 127.0.0.1:6060}", "f.yaml:2: ims.listen: smsc.listen and ims.listen both use port 7782"},
	{"listen: 0.0.0.0:7780", "f.yaml:1: listen: listen and admin both use port 7780"},
	{"apiRoot: 10.0.0.1:80", `f.yaml:1: apiRoot: "10.0.0.1:80" is not an apiRoot: it must start with http://`},
	{"apiRoot: http://me:secret@a", "f.yaml:1: apiRoot: an apiRoot cannot hold a user name"},
	{"fqdn: http://a", `f.yaml:1: fqdn: "http://a" is not a host name`},
	{"plmn:\n  mcc: 1", `f.yaml:2: plmn.mcc: "1" is not a country code`},
	{"plmn:\n  mnc: 1", `f.yaml:2: plmn.mnc: "1" is not a network code`},
	{"inspect: enfroce", `f.yaml:1: inspect: "enfroce" is not one of off, observe, enforce; did you mean enforce?`},
	{"allowTargets:\n - 10.0.0.0/8\n - a.example", `f.yaml:3: allowTargets[1]: "a.example" is not a network`},
	{"priority: {mps: 32}", "f.yaml:1: priority.mps: 32 is out of range; write a value from 0 to"},
	{"priority: {queue: 1.5}", `f.yaml:1: priority.queue: "1.5" is not a whole number`},
	{"priority: {queue: 99999999999999999999}", "f.yaml:1: priority.queue: 99999999999999999999 is too large"},
	{"pprof: maybe", `f.yaml:1: pprof: "maybe" is not a switch`},
	{"log: {access: 2}", "f.yaml:1: log.access: 2 is out of range"},
	{"log: {access: .nan}", `f.yaml:1: log.access: ".nan" is not a number`},
	{"adminToken: two words", "f.yaml:1: adminToken: it travels in a header"},

	{"sets:\n  - nfType: AMF", "f.yaml:2: sets[0].id: a set needs an ID"},
	{"sets:\n  - id: a", "f.yaml:2: sets[0].nfType: a set needs an NF type"},
	{"sets:\n  - {id: a, nfType: SMSROUTER}", `f.yaml:2: sets[0].nfType: "SMSROUTER" is not an NF type; did you mean SMS_ROUTER?`},
	{"sets:\n  - {id: a, nfType: AMF}\n  - {id: A, nfType: UDM}", "f.yaml:3: sets[1].id: sets[0] has this ID too"},
	{aSet + "      - id: smsf-1\n", `f.yaml:5: sets[0].instances[0].id: "smsf-1" is not a UUID`},
	{aSet + "      - embedded: true\n", "f.yaml:5: sets[0].instances[0].id: an instance needs an ID"},
	{aSet + instance1, "f.yaml:5: sets[0].instances[0].apiRoot: an instance needs a place"},
	{aSet + instance1 + isRemote + isEmbedded, "f.yaml:6: sets[0].instances[0].apiRoot: an embedded instance"},
	{aSet + instance1 + isRemote + instance1 + isRemote, "f.yaml:7: sets[0].instances[1].id: sets[0].instances[0] has this ID too"},
	{aSet + instance1 + isEmbedded + instance2 + isEmbedded, "f.yaml:8: sets[0].instances[1].embedded: sets[0].instances[0] is the embedded SMSF already"},
	{strings.Replace(aSet, "SMSF", "AMF", 1) + instance1 + isEmbedded, "f.yaml:6: sets[0].instances[0].embedded: there is no embedded AMF"},

	{"fqdn: a\nplmn:\n\tmcc: 001", "f.yaml:3: the line is indented with a tab"},
	{aSet + instance1 + "\t\tembedded: true\n", "f.yaml:6: the line is indented with a tab"},
	{"plmn:\n\u00a0\u00a0mcc: 001", "f.yaml:2: the line holds a no-break space"},
	{"fqdn: a\nlisten: [::1]:7777\n", "f.yaml:2: YAML takes the [ of an IPv6 address for a list"},
	{"fqdn: a\ninspect:enforce\nstore: memory", "f.yaml:2: this is not a key with its value"},
	{"inspect=enforce\nstore: memory", "f.yaml:1: this is not a key with its value"},
	{"inspect:\u00a0enforce\nstore: memory", "f.yaml:1: the line holds a no-break space"},
	{"```yaml\nfqdn: a\n```", "f.yaml:1: this is a Markdown fence"},
	{"plmn: {mcc:001}", "f.yaml:1: plmn: this is not a key with its value"},
	{aSet + instance1 + isRemote + "       capacity: 3\nfqdn: a\n", "f.yaml:7: this is not valid YAML"},
	{"fqdn: a\nstore: \"open\ninspect: off\n", "f.yaml:2: this is not valid YAML"},
	{"fqdn: a\nstore: *absent\ninspect: off\n", "f.yaml:2: this is not valid YAML"},
	{"fqdn: a\nstore: \x01\ninspect: off\n", "f.yaml:2: this is not valid YAML"},
	{"store: “memory”", "f.yaml:1: store: the value starts with a typographic quote"},
	{"store: caf\xe9", "f.yaml:1: store: the value is not valid UTF-8"},
	{"store: memory\u200b", "f.yaml:1: store: the value holds an invisible character"},
}

func TestBadFileIsRefusedWithLineKeyAndMend(t *testing.T) {
	for _, c := range refusals {
		expectRefusal(t, c.text, c.want)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(contract))
	f.Add([]byte(utf16LE("\ufeff" + contract)))
	for _, c := range refusals {
		f.Add([]byte(c.text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		config, err := Parse("f.yaml", text, nil)
		if err != nil {
			return
		}
		// What `check` prints is a file that means the same, but for its secrets.
		if first := printed(t, config); !strings.Contains(first, masked) {
			expect(t, "the second printing", printed(t, mustParse(t, first)), first)
		}
	})
}
