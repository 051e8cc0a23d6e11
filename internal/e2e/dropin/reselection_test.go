package dropin

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

const ueContext = "PUT /namf-comm/v1/ue-contexts/imsi-001010000000001"

func serviceSet(name string, n int) string {
	return "set" + name + ".snnamf-comm.nfi" + id(n) + ".5gc.mnc001.mcc001"
}

func TestDiscoveredProducersAreReselectedInTheBindingOrder(t *testing.T) {
	// The steps of TS 29.500 6.12.1. Later ones have the better priority, which must not count.
	order := []struct {
		instance   int
		serviceSet string
	}{{1, "a"}, {2, "z"}, {1, "a"}, {1, "b"}, {3, "a"}, {3, "b"}, {4, "a"}, {5, "b"}}
	nrf, services := startNRF(t, lab.NRFOptions{}), map[int][]string{}
	var peers []*peer
	for i, step := range order {
		peers = append(peers, startPeer(t, nil))
		services[step.instance] = append(services[step.instance], fmt.Sprintf(`{"serviceInstanceId":"s%d","serviceName":"namf-comm","priority":%d,
			"nfServiceSetIdList":[%q],"ipEndPoints":[{"ipv4Address":"127.0.0.1","port":%s}]}`,
			i, 100-i, serviceSet(step.serviceSet, step.instance), strings.TrimPrefix(peers[i].Addr(), "127.0.0.1:")))
	}
	for n, list := range services {
		more := `,"nfServices":[` + strings.Join(list, ",") + `]`
		if n != 2 && n != 3 {
			more += inSet("AMF")
		}
		nrf.add(t, n, profile(n, "AMF", "127.0.0.1:1", more))
	}
	node := start(t, "retry: {attempts: 16}\n%s", nrf.config())
	req := request(ueContext, sbi.HeaderTargetAPIRoot, peers[0].APIRoot(), sbi.HeaderRoutingBinding, fmt.Sprintf(
		"bl=nfservice-instance; nfservinst=s0; nfinst=%s; nfserviceset=%s; nfset=%s; backupnf=%s; backupamfinst=%s",
		id(1), serviceSet("a", 1), setOf("AMF"), id(2), id(3)))
	for i, p := range peers {
		resp := expect(t, node, req, "204")
		if len(p.got("")) != 1 {
			t.Fatalf("step %d went to %s", i, resp.Header.Get(sbi.HeaderProducerID))
		}
		expectHeader(t, p.last(t), sbi.HeaderRoutingBinding, "")
		p.Close()
	}
	expect(t, node, req, "504 TARGET_NF_NOT_REACHABLE")
}

func TestAnUnreachableTargetIsReplacedWithinItsSet(t *testing.T) {
	nrf, dead, sibling, stranger := startNRF(t, lab.NRFOptions{}), testnode.FreeAddress(t), startPeer(t, nil), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "AMF", dead, inSet("AMF"), "namf-comm/v1"))
	nrf.add(t, 2, profile(2, "AMF", sibling.Addr(), inSet("AMF")+`,"priority":9`, "namf-comm/v1"))
	nrf.add(t, 3, profile(3, "AMF", stranger.Addr(), "", "namf-comm/v1"))
	target := []string{sbi.HeaderTargetAPIRoot, "http://" + dead}
	for name, req := range map[string]*sbi.Message{
		"a binding":        request(ueContext, append(target, sbi.HeaderRoutingBinding, "bl=nf-set; nfset="+setOf("AMF"))...),
		"a set's ID":       request(ueContext, append(target, "+target-nf-set-id", setOf("AMF"))...),
		"an instance's ID": request(ueContext, append(target, "+target-nf-instance-id", id(1))...), // TS 29.500 6.10.5.1, NOTE 4
		"that ID alone":    request(ueContext, "+target-nf-instance-id", id(1)),
		"a bound callback": request("POST /any/path", append(target, sbi.HeaderCallback, "Nsmf_X", sbi.HeaderRoutingBinding, "bl=nf-set; nfset="+setOf("AMF"))...),
		"a Selection-Info": request(ueContext, "+target-nf-set-id", setOf("AMF"), sbi.HeaderSelectionInfo, "not-select-nfinst="+id(1)),
	} {
		t.Run(name, func(t *testing.T) {
			resp := expect(t, start(t, "%s", nrf.config()), req, "204")
			expectHeader(t, resp, sbi.HeaderTargetAPIRoot, sibling.APIRoot())
		})
	}
	// With nothing to reselect by, a resource is bound to its one producer.
	expect(t, start(t, "%s", nrf.config()), request(ueContext, append(target, "+target-nf-type", "AMF")...), "504 TARGET_NF_NOT_REACHABLE")
}

func TestAConfiguredInstanceIsReplacedWithinItsSet(t *testing.T) {
	node := start(t, "sets: [{id: %s, nfType: AMF, instances: [{id: %s, apiRoot: 'http://%s'}, {id: %s, apiRoot: '%s'}]}]",
		setOf("AMF"), id(1), testnode.FreeAddress(t), id(2), startPeer(t, nil).APIRoot())
	expectHeader(t, expect(t, node, request(ueContext, "+target-nf-instance-id", id(1)), "204"), sbi.HeaderProducerID, "nfinst="+id(2)+"; nfset="+setOf("AMF"))
	expect(t, node, request(ueContext, "+target-nf-instance-id", id(3)), "400 NF_DISCOVERY_FAILURE")
	expect(t, node, request(ueContext, sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+id(1)), "504 TARGET_NF_NOT_REACHABLE")
}

func TestABoundSetIsPartlyConfiguredAndPartlyDiscovered(t *testing.T) {
	nrf, sibling := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	nrf.add(t, 2, profile(2, "AMF", sibling.Addr(), inSet("AMF"), "namf-comm/v1"))
	node := start(t, "%ssets:\n%s", nrf.config(), set("AMF", 1, "apiRoot: 'http://"+testnode.FreeAddress(t)+"'"))
	expect(t, node, request(ueContext, sbi.HeaderRoutingBinding, "bl=nf-set; nfset="+setOf("AMF")), "204")
}
