package node

import (
	"reflect"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/configs"
	"github.com/sbiproxy/sbiproxy/proxy"
	"github.com/sbiproxy/sbiproxy/routing"
)

func parse(t *testing.T, text string) *configs.Config {
	t.Helper()
	config, err := configs.Parse("test.yaml", []byte(text), nil)
	if err != nil {
		t.Fatal(err)
	}
	return config
}

func settingsFrom(t *testing.T, text string) proxy.Settings {
	t.Helper()
	return proxySettings(parse(t, text), routing.Config{})
}

func TestConfigAndProxyHaveTheSameDefaults(t *testing.T) {
	if got, want := settingsFrom(t, "fqdn: localhost"), proxy.DefaultSettings(); !reflect.DeepEqual(got, want) {
		t.Errorf("an empty file gives\n%+v\nand the proxy's defaults are\n%+v", got, want)
	}
}

func TestPriorityKeysReachTheProxy(t *testing.T) {
	got := settingsFrom(t, `
priority:
  trusted: [10.0.0.7, "cert:amf1.example.net", "agent:UDM"]
  rules:
    - {priority: 2, operations: [nsmsf-sms/sendsms, nsmf-nidd], subscribers: ["imsi-00101*", imsi-1..imsi-5]}
overload:
  rateLimits: [{rate: 50}]
`)
	trusted, rule := got.Priority.Trusted, got.Priority.Rules[0]
	if trusted.Networks[0].String() != "10.0.0.7/32" || trusted.Identities[0] != "amf1.example.net" || trusted.Agents[0] != "UDM" {
		t.Errorf("trusted is %+v", trusted)
	}
	if want := []sbi.KeyRange{{From: "imsi-00101"}, {From: "imsi-1", To: "imsi-5"}}; len(rule.Operations) != 2 ||
		rule.Priority != 2 || rule.Consumers != nil || !reflect.DeepEqual(rule.Subscribers, want) {
		t.Errorf("the rule is %+v", rule)
	}
	if limit := got.Overload.RateLimits[0]; limit != (proxy.RateLimit{Rate: 50, Burst: 50}) {
		t.Errorf("the rate limit is %+v", limit)
	}
	if nobody := settingsFrom(t, "priority: {trusted: []}").Priority.Trusted; nobody == nil {
		t.Error("an empty list trusts everyone")
	}
}
