package dropin

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

const amData = "GET /nudm-sdm/v2/imsi-001010000000001/am-data"

func inSet(nfType string) string { return `,"nfSetIdList":["` + setOf(nfType) + `"]` }

func TestEmbeddedNFsAreRegisteredUntilTheNodeStops(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{Unknown: []string{"SMS_ROUTER"}})
	node := start(t, "%ssets:\n%s", nrf.config(), set("SMSF", 1, "embedded: true")+set("SMS_ROUTER", 2, "embedded: true"))
	nrf.awaitRegistered(t, "SCP", "SMSF")
	// Another SCP finds the SMSF, and the SMSF, finding no UDM, applies its own policy.
	other := start(t, "fqdn: other.example.net\n%s", nrf.config())
	resp := expect(t, other, withJSON(request("PUT "+sbi.OpActivate.Path("imsi-001010000000001")),
		`{"supi":"imsi-001010000000001","amfId":"`+id(9)+`","accessType":"3GPP_ACCESS"}`), "201")
	if got := sbi.ParseProducerID(resp.Header.Get(sbi.HeaderProducerID)); got.Instance != id(1) || got.Set != setOf("SMSF") {
		t.Errorf("the producer was %v", got)
	}
	for _, n := range []scp{node, other} {
		if err := n.Stop(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	if nrf.nrf.Registered() != nil || nrf.nrf.Subscribers() != nil {
		t.Errorf("left at the NRF: %v, %v", nrf.nrf.Registered(), nrf.nrf.Subscribers())
	}
}

func TestDiscoveredAndConfiguredSetsAgreeOnASubscriber(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{})
	var instances []string
	for n := 1; n <= 3; n++ {
		smsf := startPeer(t, nil)
		nrf.add(t, n, profile(n, "SMSF", smsf.Addr(), inSet("SMSF"), "nsmsf-sms/v2"))
		instances = append(instances, fmt.Sprintf("{id: %s, apiRoot: '%s'}", id(n), smsf.APIRoot()))
	}
	discovering := start(t, "%s", nrf.config())
	configured := start(t, "sets: [{id: %s, nfType: SMSF, instances: [%s]}]", setOf("SMSF"), strings.Join(instances, ","))
	used := map[string]bool{}
	for n := range 30 {
		chosen := func(node scp) string {
			resp := expect(t, node, request(fmt.Sprintf("DELETE /nsmsf-sms/v2/ue-contexts/imsi-00101%010d", n)), "204")
			return sbi.ParseProducerID(resp.Header.Get(sbi.HeaderProducerID)).Instance
		}
		if a, b := chosen(discovering), chosen(configured); a != b {
			t.Fatalf("subscriber %d went to %s by discovery, and to %s by configuration", n, a, b)
		} else {
			used[a] = true
		}
	}
	if queries := len(nrf.got("GET /nnrf-disc")); len(used) != 3 || queries != 1 {
		t.Errorf("%d instances used, after %d queries", len(used), queries)
	}
}

func TestDiscoveryErrorsAreTheSCPsOwn(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{})
	nrf.add(t, 1, profile(1, "UDM", testnode.FreeAddress(t), "", "nudm-sdm/v2"))
	node := start(t, "fqdn: scp.example.net\n%s", nrf.config())
	failing := startPeer(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message { return &sbi.Message{Status: 504} }))
	for _, c := range []struct {
		node       scp
		line, want string
	}{
		{node, amData, "504 TARGET_NF_NOT_REACHABLE"},
		{node, strings.Replace(amData, "v2", "v3", 1), "400 INVALID_API"},
		{node, "GET /npcf-am-policy-control/v1/policies/1", "400 NF_DISCOVERY_FAILURE"},
		{start(t, "fqdn: scp.example.net\nnrf: {apiRoot: 'http://%s'}", testnode.FreeAddress(t)), amData, "504 NRF_NOT_REACHABLE"},
		{start(t, "fqdn: scp.example.net\nnrf: {apiRoot: '%s'}", failing.APIRoot()), amData, "502 NF_DISCOVERY_ERROR"},
	} {
		expectHeader(t, expect(t, c.node, request(c.line), c.want), "server", "SCP-scp.example.net")
	}
}

func TestANodeRoutesOnWhileTheNRFIsDown(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{Validity: time.Nanosecond}), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	node := start(t, "%s", nrf.config())
	resp := expect(t, node, request(amData), "204")
	nrf.Close()
	expect(t, node, request(amData), "204")
	expect(t, node, request(amData, "+supi", "imsi-001010000000002"), "204")
	expect(t, node, request(amData, "+target-nf-instance-id", resp.Header.Get(sbi.HeaderProducerID)), "204")
}

func TestANotificationWithNo3GPPHeadersTakesEffect(t *testing.T) {
	nrf, first, second := startNRF(t, lab.NRFOptions{Validity: time.Hour}), startPeer(t, nil), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "UDM", first.Addr(), `,"priority":1`, "nudm-sdm/v2"))
	nrf.add(t, 2, profile(2, "UDM", second.Addr(), `,"priority":2`, "nudm-sdm/v2"))
	node := start(t, "%s", nrf.config())
	expectHeader(t, expect(t, node, request(amData), "204"), sbi.HeaderTargetAPIRoot, first.APIRoot())
	testenv.Eventually(t, "the node has subscribed", func() bool { return len(nrf.nrf.Subscribers()) == 1 })
	path := strings.TrimPrefix(nrf.nrf.Subscribers()[0], node.APIRoot().String())
	left := `{"event":"NF_DEREGISTERED","nfInstanceUri":"` + nrf.APIRoot() + instance(1) + `"}`

	expect(t, node, withJSON(request("POST /scp-callback/v1/nf-status/guess/UDM"), left), "404 SUBSCRIPTION_NOT_FOUND")
	expectHeader(t, expect(t, node, request(amData), "204"), sbi.HeaderTargetAPIRoot, first.APIRoot())
	expect(t, node, withJSON(request("POST "+path), left), "204")
	expectHeader(t, expect(t, node, request(amData), "204"), sbi.HeaderTargetAPIRoot, second.APIRoot())
}

func TestADiscoveredProducerIsAKnownTargetUntilItLeaves(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	node, named := start(t, "allowTargets: [127.0.0.2]\n%s", nrf.config()), request(amData, sbi.HeaderTargetAPIRoot, udm.APIRoot())
	expect(t, node, named, "403")
	expect(t, node, request(amData), "204")
	expect(t, node, named, "204")
	testenv.Eventually(t, "the node has subscribed", func() bool { return len(nrf.nrf.Subscribers()) == 1 })
	expect(t, node, request("DELETE "+instance(1)), "204")
	testenv.Eventually(t, "the address is unknown again", func() bool { return node.ServeSBI(t.Context(), named).Status == 403 })
}

// Every peer here is on 127.0.0.1, so an allow list of 127.0.0.2 excludes them all.
func TestNrfUriIsHonouredWithinAllowTargets(t *testing.T) {
	home, other, udm := startNRF(t, lab.NRFOptions{}), startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	other.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	req := request(amData, sbi.HeaderNRFURI, `nnrf-disc: "`+other.APIRoot()+`/nnrf-disc/v1"`)

	resp := expect(t, start(t, "allowTargets: [127.0.0.2]\n%s", home.config()), req, "403 NF_DISCOVERY_FAILURE")
	if !strings.Contains(string(resp.Body), "allowTargets") || len(other.got("")) > 0 {
		t.Errorf("%s, after %d requests to that NRF", resp.Body, len(other.got("")))
	}
	// An NRF that may be called still cannot send the node anywhere else.
	expect(t, start(t, "allowTargets: [127.0.0.2]\n%ssets:\n%s", home.config(), set("NSSF", 5, "apiRoot: '"+other.APIRoot()+"'")), req, "403")
	if len(udm.got("")) > 0 {
		t.Error("a producer outside allowTargets was called")
	}
	open := start(t, "%s", home.config())
	expect(t, open, req, "204")
	expect(t, open, request(amData), "400 NF_DISCOVERY_FAILURE")
}

func TestANotificationGoesToADefaultSubscription(t *testing.T) {
	nrf, amf := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "AMF", testnode.FreeAddress(t), `,"defaultNotificationSubscriptions":[
		{"notificationType":"N1_MESSAGES","n1MessageClass":"5GMM","callbackUri":"`+amf.APIRoot()+`/n1/notify"}]`, "namf-comm/v1"))
	expect(t, start(t, "%s", nrf.config()), request("POST /scp-default-sub-notify-uri", sbi.HeaderCallback, "Namf_Communication_N1MessageNotify",
		"+target-nf-type", "AMF", "+notification-type", "N1_MESSAGES", "+n1-msg-class", "5GMM"), "204")
	if got := amf.last(t).Path; got != "/n1/notify" {
		t.Errorf("the AMF got %s", got)
	}
}
