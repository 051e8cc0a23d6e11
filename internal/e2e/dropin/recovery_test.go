package dropin

import (
	"context"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

func TestAReplacedProducerIsFoundWithNoNotification(t *testing.T) {
	nrf, old, next := startNRF(t, lab.NRFOptions{Validity: time.Hour}), startPeer(t, nil), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "UDM", old.Addr(), "", "nudm-sdm/v2"))
	node := start(t, "%s", nrf.config())
	expect(t, node, request(amData), "204")
	old.Close()
	nrf.nrf.Restart() // it forgets the subscription
	nrf.add(t, 2, profile(2, "UDM", next.Addr(), "", "nudm-sdm/v2"))
	testenv.Eventually(t, "the new UDM serves", func() bool { return node.ServeSBI(t.Context(), request(amData)).Status == 204 })
}

func TestAnotherConsumersNRFDoesNotShutAKnownTarget(t *testing.T) {
	home, other, udm := startNRF(t, lab.NRFOptions{}), startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	for _, nrf := range []registry{home, other} {
		nrf.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	}
	node := start(t, "allowTargets: [127.0.0.2]\n%ssets:\n%s", home.config(), set("NSSF", 5, "apiRoot: '"+other.APIRoot()+"'"))
	expect(t, node, request(amData), "204")
	expect(t, node, request(amData, sbi.HeaderNRFURI, `nnrf-disc: "`+other.APIRoot()+`"`), "403")
	expect(t, node, request(amData, sbi.HeaderTargetAPIRoot, udm.APIRoot()), "204")
}

func TestA429HoldsOnlyItsConsumer(t *testing.T) {
	udm := startPeer(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		if req.Header.Get("user-agent") == "AMF" {
			return &sbi.Message{Status: 429, Header: sbi.Header{{Name: "retry-after", Value: "60"}}}
		}
		return &sbi.Message{Status: 204}
	}))
	node := start(t, "sets:\n%s", set("UDM", 1, "apiRoot: '"+udm.APIRoot()+"'"))
	expect(t, node, request(amData, "user-agent", "AMF"), "429")
	expect(t, node, request(amData, "user-agent", "AMF"), "503 NF_CONGESTION")
	expect(t, node, request(amData, "user-agent", "SMF"), "204")
}

func TestOpen5GSFailsOverWhereNoContextIsAtStake(t *testing.T) {
	nrf, peers := startNRF(t, lab.NRFOptions{Validity: time.Hour}), []*peer{startPeer(t, nil), startPeer(t, nil)}
	for i, p := range peers {
		nrf.add(t, 10+i, profile(10+i, "UDM", p.Addr(), "", "nudm-sdm/v2"))
		nrf.add(t, 20+i, profile(20+i, "SMF", p.Addr(), "", "nsmf-pdusession/v1"))
	}
	peers[0].Close()
	node := start(t, "compat: [open5gs]\n%s", nrf.config())
	for _, c := range []struct {
		line, nfType string
		dead         int
		want         string
	}{
		{amData, "UDM", 10, "204"},
		{"POST /nsmf-pdusession/v1/sm-contexts", "SMF", 20, "204"},
		{"POST /nsmf-pdusession/v1/sm-contexts/1/release", "SMF", 20, "504 TARGET_NF_NOT_REACHABLE"},
	} {
		expect(t, node, open5gs("AMF", c.line, "+target-nf-type", c.nfType, sbi.HeaderTargetAPIRoot, peers[0].APIRoot()), c.want)
		expect(t, node, open5gs("AMF", c.line, "+target-nf-type", c.nfType, "+target-nf-instance-id", id(c.dead)), c.want)
	}
	// So it is once the NRF has dropped the instance.
	expect(t, node, open5gs("AMF", amData, "+target-nf-type", "UDM", "+target-nf-instance-id", id(99)), "204")
}
