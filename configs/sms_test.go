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
