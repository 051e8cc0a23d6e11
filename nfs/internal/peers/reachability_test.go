package peers_test

import (
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/model"
	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/testkit/openapitest"
	"github.com/sbiproxy/sbiproxy/nfs/internal/nftest"
	"github.com/sbiproxy/sbiproxy/nfs/internal/peers"
)

func TestAnEventSubscriptionAsksTheUDMForOneReport(t *testing.T) {
	req := peers.EventSubscription{Identity: "extid-a/b@example.net", Events: []string{peers.ReachableForData, peers.MemoryAvailable},
		Callback: "http://nef.test/r", Expiry: time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)}.Request(nil)
	nftest.ExpectJSON(t, req.Body, `{"callbackReference":"http://nef.test/r","reportingOptions":{"maxNumOfReports":1,"expiry":"2026-01-02T00:00:00Z"},
		"monitoringConfigurations":{"1":{"eventType":"UE_REACHABILITY_FOR_DATA","reachabilityForDataCfg":{"reportCfg":"INDIRECT_REPORT"}},
		"2":{"eventType":"UE_MEMORY_AVAILABLE_FOR_SMS"}}}`)
	nftest.ExpectHeader(t, req, sbi.HeaderDiscoveryPrefix+"gpsi", "extid-a/b@example.net")
	nftest.ExpectHeader(t, req, sbi.HeaderDiscoveryServiceNames, "nudm-ee")
	openapitest.Request(t, req)
}

func TestOnlyAReportOfReachabilityEndsAWait(t *testing.T) {
	for body, want := range map[string][2]bool{
		`[{"referenceId":1,"eventType":"UE_REACHABILITY_FOR_SMS"}]`:                                      {true, false},
		`[{"eventType":"UE_REACHABILITY_FOR_DATA","reachabilityReport":{"reachability":"REACHABLE"}}]`:   {true, false},
		`[{"eventType":"UE_REACHABILITY_FOR_DATA","reachabilityReport":{"reachability":"UNREACHABLE"}}]`: {false, false},
		`[{"eventType":"ROAMING_STATUS"}]`:                                                               {false, false},
		`{"eventType":"UE_REACHABILITY_FOR_SMS"}`:                                                        {false, true},
	} {
		reachable, refusal := peers.Reachable(model.Reader{}, nftest.Request("POST", "/", body))
		if got := [2]bool{reachable, refusal != nil}; got != want {
			t.Errorf("%s: reachable and refused are %v", body, got)
		}
	}
}
