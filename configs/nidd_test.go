package configs_test

import (
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/configs"
)

func TestNEFSettings(t *testing.T) {
	const embedded = "sets: [{id: set1.nefset.5gc.mnc001.mcc001, nfType: NEF, instances: [{id: 5a7c1f0e-0000-4000-8000-000000000001, embedded: true}]}]\n"
	const one = `{id: a, token: t, devices: ["*"]}`
	for text, want := range map[string]string{
		embedded + `nef: {listen: "0.0.0.0:7781"}`:                              "needs credentials",
		embedded + `nef: {listen: "0.0.0.0:7781", applications: [` + one + `]}`: "",
		embedded + `nef: {listen: "127.0.0.1:7780"}`:                            "a port of its own",
		`nef: {listen: "0.0.0.0:7781"}`:                                         "",
		`nef: {maxPacketSize: 65535}`:                                           "",
		`nef: {applications: [` + one + `, {id: a, token: u, devices: ["*"]}]}`: "has this id too",
		`nef: {applications: [` + one + `, {id: b, token: t, devices: ["*"]}]}`: "has this token too",
		`nef: {applications: [{id: a, devices: ["*"]}]}`:                        "needs a token",
		`nef: {applications: [{id: a, token: t}]}`:                              "could use no device",
		`nef: {applications: [{id: "urn:af/b", token: t, devices: [msisdn-1001], smsNumber: "*7#", smsDestination: "http://a"}]}`:        "",
		`nef: {applications: [{id: a, token: t, devices: ["*"], dnn: iot, snssai: 0-00000a, nefId: n, triggerDestination: "http://a"}]}`: "",
		`nef: {applications: [{id: a, token: t, devices: ["*"], snssai: 256}]}`:                                                          "not an S-NSSAI",
		`nef: {applications: [{id: a, token: t, devices: ["*"], triggerDestination: a}]}`:                                                "must be a URL",
		`nef: {udm: yes}`:                     "required",
		`nef: {apnRateControl: [{dnn: iot}]}`: "limits nothing",
		`nef: {apnRateControl: [{dnn: iot, uplink: 1}, {dnn: IOT, uplink: 2}]}`:      "has this DNN too",
		`nef: {applications: [{id: "a\tb", token: t, devices: ["*"]}]}`:              "cannot be an scsAsId",
		`nef: {applications: [{id: a, token: t, devices: ["15550001"]}]}`:            "matches no device",
		`nef: {applications: [{id: a, token: t, devices: ["extid-*@*"]}]}`:           "matches no device",
		`nef: {applications: [{id: a, token: t, devices: ["*"], smsNumber: "700"}]}`: "must be a URL",
	} {
		if _, err := configs.Parse("nef.yaml", []byte(text), nil); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}
