package routing

import (
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
)

// BenchmarkPlan is routing's share of one relayed request.
func BenchmarkPlan(b *testing.B) {
	usual := sbi.Header{
		{Name: "content-type", Value: sbi.MediaJSON}, {Name: "content-length", Value: "200"}, {Name: "accept", Value: sbi.MediaJSON},
		{Name: "user-agent", Value: "AMF"}, {Name: sbi.HeaderMaxRspTime, Value: "10000"},
	}
	for name, header := range map[string]sbi.Header{
		"selected": nil,
		"target":   {targeting("http://smsf1.test")},
		"discovery": {
			{Name: sbi.HeaderDiscoveryNFType, Value: "SMSF"}, {Name: sbi.HeaderDiscoveryServiceNames, Value: "nsmsf-sms"}, {Name: sbi.HeaderDiscoverySetID, Value: "set"},
		},
	} {
		b.Run(name, func(b *testing.B) {
			r := routerOf(Options{}, smsf(1, 1), smsf(2, 1), smsf(3, 1))
			req := &sbi.Message{Method: "POST", Path: sbi.OpUplinkSMS.Path("imsi-001010000000001"), Header: append(header, usual...)}
			route := sbi.Classify(req.Method, req.Path)
			var p Plan
			b.ReportAllocs()
			for b.Loop() {
				_ = r.Plan(&p, req, route, false)
				p.Next()
			}
		})
	}
}
