package configs

import (
	"strings"
	"testing"
)

func TestAnEmbeddedNFWithoutItsPeersIsWarnedOf(t *testing.T) {
	const (
		nrf = "nrf: {apiRoot: 'http://127.0.0.10:7777'}\n"
		amf = "sets: [{id: amfs, nfType: AMF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, apiRoot: 'http://127.0.0.5:7777'}]}]\n"
	)
	for text, want := range map[string][]string{
		"embed: [SMSF]":                                                   {"embed: the embedded SMSF has no service centre", "SMSF has no AMF"},
		"embed: [SMSF]\n" + amf:                                           {"add SMS_IWMSC to `embed`"},
		"embed: [SMSF, SMS_IWMSC]":                                        {"SMSF has no AMF"},
		"embed: [SMSF, SMS_IWMSC]\n" + amf:                                nil,
		"embed: [SMSF]\n" + nrf:                                           nil,
		"embed: [SMSF]\ncompat: [open5gs]\n" + nrf:                        {"SMSF has no service centre"},
		"embed: [SMS_ROUTER]":                                             {"SMS_ROUTER has no SMSF"},
		"embed: [SMF]\nsets: [{id: amfs, nfType: AMF}]":                   {"SMF has no NEF", "SMF has no AMF"},
		"embed: [SMF, NEF]\n" + amf:                                       nil,
		"compat: [open5gs]\n" + nrf:                                       nil,
		"embed: [SMSF]\nnextHops: [{apiRoot: 'http://127.0.0.201:7777'}]": nil,
	} {
		var got []string
		for _, warning := range mustParse(t, text).Warnings() {
			if strings.Contains(warning, "the embedded ") {
				got = append(got, warning)
			}
		}
		if len(got) != len(want) {
			t.Errorf("%s\ngives %q, want %q", text, got, want)
			continue
		}
		for i := range want {
			if !strings.Contains(got[i], want[i]) {
				t.Errorf("%s\ngives %q, want %q", text, got[i], want[i])
			}
		}
	}
}
