package dropin

import (
	"context"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/multipart"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/lab"
	"github.com/sbiproxy/sbiproxy/internal/testkit/testenv"
)

// open5gs returns a request with the headers that an Open5GS NF always sends.
func open5gs(nfType, line string, pairs ...string) *sbi.Message {
	return request(line, append(pairs, "user-agent", nfType, sbi.HeaderMaxRspTime, "10000",
		sbi.HeaderSenderTimestamp, time.Now().UTC().Format("Mon, 02 Jan 2006 15:04:05.000 GMT"))...)
}

func toNRF(nfType, line string) *sbi.Message {
	return open5gs(nfType, line, "+target-nf-type", "NRF", "+service-names", "nnrf-nfm")
}

func TestOpen5GSRegistersDiscoversCallsAndIsCalledBack(t *testing.T) {
	nrf := startNRF(t, lab.NRFOptions{})
	node := start(t, "%s", nrf.config())
	nrf.lab.Connect(node) // Open5GS's NRF notifies through the SCP
	amf := startPeer(t, nil)
	smf := startPeer(t, sbi.HandlerFunc(func(_ context.Context, req *sbi.Message) *sbi.Message {
		return &sbi.Message{Status: 201, Header: sbi.Header{{Name: "location", Value: "http://" + req.Authority + req.Path + "/1"}}}
	}))

	// Registration, a heartbeat and a subscription go to the NRF with no discovery.
	resp := expect(t, node, withJSON(toNRF("AMF", "PUT "+instance(1)), profile(1, "AMF", amf.Addr(), "", "namf-comm/v1")), "201")
	expectHeader(t, resp, "location", nrf.APIRoot()+instance(1))
	heartbeat := toNRF("AMF", "PATCH "+instance(1))
	heartbeat.Header.Add("content-type", sbi.MediaJSONPatch)
	heartbeat.Body = []byte(`[{"op":"replace","path":"/nfStatus","value":"REGISTERED"}]`)
	expect(t, node, heartbeat, "204")
	expect(t, node, withJSON(toNRF("AMF", "POST /nnrf-nfm/v1/subscriptions"),
		`{"nfStatusNotificationUri":"`+amf.APIRoot()+`/nnrf-nfm/v1/nf-status-notify","subscrCond":{"nfType":"SMF"}}`), "201")
	expect(t, node, withJSON(toNRF("SMF", "PUT "+instance(2)), profile(2, "SMF", smf.Addr(), `,"allowedNfTypes":["SCP","AMF"]`, "nsmf-pdusession/v1")), "201")
	testenv.Eventually(t, "the AMF hears of the SMF", func() bool { return len(amf.got("POST /nnrf-nfm/v1/nf-status-notify")) == 1 })
	nrf.awaitRegistered(t, "AMF", "SCP", "SMF")
	if queries := nrf.got("GET /nnrf-disc"); len(queries) != 0 {
		t.Errorf("the NRF itself was discovered: %s", queries[0].Path)
	}

	// A service call in Model D, with some values percent-encoded and some raw.
	const plmn, snssais = `{"mcc":"999","mnc":"70"}`, `[{"sst":1,"sd":"000001"}]`
	const tai = `{"plmnId":` + plmn + `,"tac":"000001"}`
	create := open5gs("AMF", "POST /nsmf-pdusession/v1/sm-contexts", "+target-nf-type", "SMF", "+service-names", "nsmf-pdusession",
		"+snssais", url.QueryEscape(snssais), "+tai", url.QueryEscape(tai), "+dnn", "internet",
		"+target-plmn-list", "["+plmn+"]", "+requester-plmn-list", "["+plmn+"]", "+requester-features", "20")
	contentType, body := multipart.Write([]byte(`{}`), multipart.Binary{ContentType: sbi.MediaNAS, ContentID: "5gnas-sm", Data: []byte{0x2e, 1}})
	create.Header.Add("content-type", contentType)
	create.Body = body
	resp = expect(t, node, create, "201")
	expectHeader(t, resp, "location", smf.APIRoot()+"/nsmf-pdusession/v1/sm-contexts/1")
	expectHeader(t, resp, sbi.HeaderProducerID, "nfinst="+id(2)+"; nfservinst=s0")
	_, text := sbi.SplitPath(nrf.got("GET /nnrf-disc")[0].Path)
	query, _ := url.ParseQuery(text)
	for name, want := range map[string]string{
		"requester-nf-type": "AMF", "snssais": snssais, "tai": tai, "dnn": "internet", "target-plmn-list": "[" + plmn + "]", "requester-features": "20",
	} {
		if query.Get(name) != want {
			t.Errorf("the query has %s=%s, want %s", name, query.Get(name), want)
		}
	}
	if got := smf.last(t); string(got.Body) != string(body) || got.Header.Get("user-agent") != "AMF" {
		t.Errorf("the SMF got %v %q", got.Header, got.Body)
	}

	// Later calls hand the whole Producer-Id back, or name the apiRoot, which wins.
	const modify = "POST /nsmf-pdusession/v1/sm-contexts/1/modify"
	expect(t, node, open5gs("AMF", modify, "+target-nf-type", "SMF", "+service-names", "nsmf-pdusession",
		"+target-nf-instance-id", resp.Header.Get(sbi.HeaderProducerID)), "201")
	expect(t, node, open5gs("AMF", modify, sbi.HeaderTargetAPIRoot, smf.APIRoot(), "+target-nf-type", "SMF", "+service-names", "nsmf-pdusession"), "201")
	if queries := nrf.got("GET /nnrf-disc"); len(queries) != 2 || !strings.Contains(queries[1].Path, "target-nf-instance-id="+id(2)+"&") {
		t.Errorf("%d queries, the last %s", len(queries), queries[len(queries)-1].Path)
	}

	// A callback has Target-apiRoot, and no Callback header.
	const callback = "POST /namf-callback/v1/imsi-999700000000001/sm-context-status/5"
	expect(t, node, withJSON(open5gs("SMF", callback, sbi.HeaderTargetAPIRoot, amf.APIRoot()), `{}`), "204")
	expectHeader(t, amf.got(callback)[0], sbi.HeaderTargetAPIRoot, "")

	// The SMF leaves. The NRF's notification to the node comes through the node.
	testenv.Eventually(t, "the node has subscribed", func() bool { return len(nrf.nrf.Subscribers()) == 2 })
	expect(t, node, toNRF("SMF", "DELETE "+instance(2)), "204")
	testenv.Eventually(t, "the SMF is no longer chosen", func() bool {
		create.Header.Del(sbi.HeaderSenderTimestamp)
		return sbi.ProblemOf(node.ServeSBI(t.Context(), create)).Cause == sbi.CauseNFDiscoveryFailure
	})
}

func TestFree5GCNeedsNoRoutingHeader(t *testing.T) {
	nrf, udm := startNRF(t, lab.NRFOptions{}), startPeer(t, nil)
	nrf.add(t, 1, profile(1, "UDM", udm.Addr(), "", "nudm-sdm/v2"))
	node := start(t, "%s", nrf.config())
	const call = "GET /nudm-sdm/v2/imsi-208930000000001/am-data?plmn-id=%7B%22mcc%22%3A%22208%22%7D"
	expect(t, node, request(call, "user-agent", "OpenAPI-Generator/1.0.0/go"), "204")
	if len(udm.got(call)) != 1 {
		t.Errorf("the UDM got %s", udm.last(t).Path)
	}
	expect(t, node, request("GET /nnrf-disc/v1/nf-instances?target-nf-type=UDM&requester-nf-type=AMF"), "200")
}
