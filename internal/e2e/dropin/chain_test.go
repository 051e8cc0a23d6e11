package dropin

import (
	"context"
	"fmt"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testnode"
)

// startAt starts a node whose address has to be known beforehand.
func startAt(t *testing.T, addr, prefix, format string, args ...any) scp {
	t.Helper()
	return launch(t, fmt.Sprintf("listen: %s\napiRoot: http://%[1]s%s\n", addr, prefix)+fmt.Sprintf(format, args...))
}

func TestARequestCrossesTwoSCPs(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{})
	udm := startPeer(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		if req.Method == "DELETE" {
			resp := sbi.Problemf(404, sbi.CauseUserNotFound, "no").Response()
			resp.Header.Add("server", "UDM-"+id(1))
			return resp
		}
		return &sbi.Message{Status: 204}
	}))
	nrf.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	far := startAt(t, testnode.FreeAddress(t), "/far", "fqdn: far.example.net\n%s", nrf.config())
	near := startAt(t, testnode.FreeAddress(t), "/near/1", "fqdn: near.example.net\nmaxForwardHops: 5\nnextHops: [{apiRoot: '%s'}]", far.APIRoot())

	// Model D: the second SCP selects.
	resp := expect(t, near, request(amData+"?ck=7&dnn=a%20b", "+target-nf-type", "UDM", "user-agent", "AMF"), "204")
	expectHeader(t, resp, sbi.HeaderProducerID, "nfinst="+id(1)+"; nfservinst=s0")
	expectHeader(t, resp, sbi.HeaderTargetAPIRoot, udm.APIRoot())
	got := udm.last(t)
	if got.Method+" "+got.Path != amData+"?dnn=a%20b" {
		t.Errorf("the UDM got %s", got.Path)
	}
	expectHeader(t, got, "via", "2.0 SCP-near.example.net, 2.0 SCP-far.example.net")
	expectHeader(t, got, sbi.HeaderMaxForwardHops, "5; nodetype=scp")

	// Model C: the target and its prefix are kept for the second SCP, and hidden from the producer.
	expect(t, near, request(amData, sbi.HeaderTargetAPIRoot, udm.APIRoot()+"/a/b", sbi.HeaderRoutingBinding, "bl=nf-instance; nfinst="+id(1),
		sbi.HeaderMaxForwardHops, "1; nodetype=scp"), "204")
	if got = udm.last(t); got.Path != "/a/b"+amData[4:] {
		t.Errorf("the UDM got %s", got.Path)
	}
	expectHeader(t, got, sbi.HeaderTargetAPIRoot, "")
	expectHeader(t, got, sbi.HeaderRoutingBinding, "")
	expectHeader(t, got, sbi.HeaderMaxForwardHops, "0; nodetype=scp")

	// Server says who made an error, and Via who relayed it.
	for _, c := range []struct {
		req               *sbi.Message
		want, server, via string
	}{
		{request("DELETE /nudm-sdm/v2/x"), "404 USER_NOT_FOUND", "UDM-" + id(1), "2.0 SCP-far.example.net, 2.0 SCP-near.example.net"},
		{request("GET /nausf-auth/v1/x"), "400 NF_DISCOVERY_FAILURE", "SCP-far.example.net", "2.0 SCP-near.example.net"},
		{request(amData, sbi.HeaderMaxForwardHops, "0; nodetype=scp"), "502 MAX_SCP_HOPS_REACHED", "SCP-near.example.net", ""},
	} {
		resp := expect(t, near, c.req, c.want)
		expectHeader(t, resp, "server", c.server)
		expectHeader(t, resp, "via", c.via)
	}
}

func TestTheFirstSCPSelectsAndTheSecondOnlyRelays(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	far := start(t, "fqdn: far.example.net")
	near := start(t, "fqdn: near.example.net\n%snextHops: [{apiRoot: '%s', networks: [127.0.0.1]}]", nrf.config(), far.APIRoot())
	expectHeader(t, expect(t, near, request(amData), "204"), sbi.HeaderProducerID, "nfinst="+id(1)+"; nfservinst=s0")
	expectHeader(t, udm.last(t), "via", "2.0 SCP-near.example.net, 2.0 SCP-far.example.net")
}

func TestAnotherPLMNsRequestsGoToItsSCP(t *testing.T) {
	nrf, abroad := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	near := start(t, "%snextHops: [{apiRoot: '%s', plmns: [{mcc: '999', mnc: '70'}]}]", nrf.config(), abroad.APIRoot())
	expect(t, near, request(amData, "+target-plmn-list", `[{"mcc":"999","mnc":"70"}]`), "204")
	expectHeader(t, abroad.last(t), sbi.HeaderDiscoveryPrefix+"target-plmn-list", `[{"mcc":"999","mnc":"70"}]`)
	expect(t, near, request(amData, "+target-plmn-list", `[{"mcc":"001","mnc":"01"}]`), "400 NF_DISCOVERY_FAILURE")
}

func TestAnSCPCanRedirectToAnother(t *testing.T) {
	udm, third := startPeer(t, nil), start(t, "fqdn: third.example.net")
	busy := startPeer(t, sbi.HandlerFunc(func(context.Context, *sbi.Message) *sbi.Message {
		return withJSON(&sbi.Message{Status: 307, Header: sbi.Header{{Name: "location", Value: "http://ignored.invalid/"}}},
			`{"cause":"SCP_REDIRECTION","targetScp":"`+third.APIRoot().String()+`"}`)
	}))
	near := start(t, "fqdn: near.example.net\nnextHops: [{apiRoot: '%s'}]", busy.APIRoot())
	expect(t, near, request(amData, sbi.HeaderTargetAPIRoot, udm.APIRoot()), "204")
	expectHeader(t, udm.last(t), "via", "2.0 SCP-near.example.net, 2.0 SCP-third.example.net")
}

func TestTwoSCPsThatNameEachOtherSeeTheLoop(t *testing.T) {
	a, b := testnode.FreeAddress(t), testnode.FreeAddress(t)
	startAt(t, b, "", "fqdn: b.example.net\nnextHops: [{apiRoot: 'http://%s'}]", a)
	expect(t, startAt(t, a, "", "fqdn: a.example.net\nnextHops: [{apiRoot: 'http://%s'}]", b), request(amData), "400 MSG_LOOP_DETECTED")
}
