package configs

import (
	"strings"
	"testing"
)

func TestApplicationsOfTheCentreAreChecked(t *testing.T) {
	const a, open = `{id: a, token: t, numbers: ["7000"]`, "embed: [SMS_IWMSC]\nsmsc: {"
	for settings, want := range map[string]string{
		`applications: [{id: a, password: p, numbers: [7000, +15550107000, My Bank, "*"], alphabet: UTF8, rate: 0.5}], smpp: "0.0.0.0:2775"`: "",
		`listen: "0.0.0.0:7782"`:                                                "needs credentials",
		`listen: "127.0.0.1:7780"`:                                              "a port of its own",
		`smpp: "127.0.0.1:7782"`:                                                "a port of its own",
		`smpp: "127.0.0.1:2775"`:                                                "none can bind",
		`applications: [{id: a, numbers: [1]}]`:                                 "needs a token",
		`applications: [{id: a, token: t}]`:                                     "list a number",
		`applications: [{id: a/b, token: t, numbers: [1]}]`:                     "cannot be an id",
		`applications: [{id: a, token: t, numbers: ["70 00"]}]`:                 "no spaces",
		`applications: [{id: a, token: t, numbers: [TwelveLetter]}]`:            "11 letters",
		`applications: [{id: sixteen-letters-, password: p, numbers: [1]}]`:     "at most 15",
		`applications: [` + a + `, password: ninechars}]`:                       "allows 8",
		`applications: [` + a + `}, {id: b, token: t, numbers: [1]}]`:           "this token too",
		`applications: [` + a + `}, {id: b, token: u, numbers: ["+7000"]}]`:     "belongs to one application",
		`applications: [` + a + `, rate: -1}]`:                                  "out of range",
		`applications: [` + a + `, alphabet: ascii}]`:                           "gsm-packed",
		`applications: [` + a + `, webhook: /sms}]`:                             "must be a URL",
		`applications: [` + a + `, webhook: "http://127.0.0.1:9000?key=1"}]`:    "",
		`applications: [` + a + `, webhook: "http://192.0.2.1/sms"}]`:           "outside allowTargets",
		`applications: [` + a + `, webhookSecret: "whsec_?"}]`:                  "base64",
		`applications: [{id: a, password: p, numbers: [1], webhook: http://h}]`: "needs a secret",
		`applications: [{id: a, token: t, numbers: [15550100001]}], subscribers: [{supi: imsi-001010000000001, number: "+15550100001"}]`: "belongs to the subscriber",
	} {
		var got string
		if config, err := Parse("test", []byte(open+settings+"}"), nil); err != nil {
			got = err.Error()
		} else {
			for _, warning := range config.Warnings() {
				if strings.Contains(warning, "smsc.") {
					got += warning
				}
			}
		}
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", settings, got, want)
		}
	}
}
