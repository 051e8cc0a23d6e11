package configs

import (
	"strings"
	"testing"
)

func TestBadSMSSettingsNameTheirKey(t *testing.T) {
	for settings, key := range map[string]string{
		"retransmissions: 4":                         "sms.retransmissions",
		"udm: optional":                              "sms.udm",
		"layer: tpdu":                                "sms.layer",
		"minDeliveryTime: 5m":                        "sms.minDeliveryTime",
		"recommendedDeliveryTime: 11m":               "sms.recommendedDeliveryTime",
		"policy: {default: deny}":                    "sms.policy.default",
		"policy: {rules: [{action: bar}]}":           "sms.policy.rules[0]",
		"policy: {rules: [{subscribers: [imsi-1]}]}": "sms.policy.rules[0]",
	} {
		if _, err := Parse("f.yaml", []byte("sms: {"+settings+"}"), nil); err == nil || !strings.Contains(err.Error(), key) {
			t.Errorf("%s gave %v, want a fault at %s", settings, err, key)
		}
	}
}

func TestIMSSettings(t *testing.T) {
	const embed, ports = "embed: [IP_SM_GW, SMS_IWMSC]\n", "listen: 127.0.0.1:7090, nextHop: 127.0.0.1:6060"
	for text, want := range map[string]string{
		embed + "ims: {" + ports + ", order: [SMSF, ims], userUri: 'sip:+{number}@{domain};user=phone'}": "",
		embed + "ims: {" + ports + ", userUri: 'tel:{number};phone-context={domain}'}":                   "",
		"ims: {" + ports + "}":                                       "add IP_SM_GW to `embed`",
		"embed: [IP_SM_GW]\nims: {" + ports + "}":                    "there is no service centre",
		embed + "ims: {listen: 127.0.0.1:7090}":                      "needs a CSCF to send to",
		embed + "ims: {nextHop: 127.0.0.1:6060}":                     "needs a port too",
		embed + "ims: {listen: ':7090', nextHop: 127.0.0.1:7090}":    "is this node",
		embed + "ims: {listen: ':7777', nextHop: 127.0.0.1:6060}":    "a port of its own",
		embed + "ims: {listen: 127.0.0.1:7090, nextHop: scscf:6060}": "cannot be reached from",
		embed + "ims: {listen: ':7090', nextHop: 0.0.0.0:6060}":      "cannot be sent to",
		embed + "ims: {" + ports + ", order: [ims, ims]}":            "write [ims, smsf] or [smsf, ims]",
		embed + "ims: {" + ports + ", domain: 'sip:ims.test'}":       "is not a domain",
		embed + "ims: {" + ports + ", identity: '<sip:a>'}":          "is not a SIP or tel URI",
		embed + "ims: {" + ports + ", userUri: 'sip:x@{domain}'}":    "is no pattern",
	} {
		var got string
		if c, err := Parse("f.yaml", []byte(text), nil); err != nil {
			got = err.Error()
		} else {
			got = strings.Join(c.Warnings(), "\n")
		}
		if !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s\ngives %q, want %q", text, got, want)
		}
	}
}
