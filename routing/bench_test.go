package routing

import (
	"slices"
	"testing"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

const usualSubscriber = "imsi-001010000000001"

// usualRequests are the ways in which requests are routed in the steady state, with
// what the Router has learned before.
var usualRequests = []struct {
	name   string
	header sbi.Header
	teach  func(*Router)
}{
	{name: "selected"},
	{name: "owner", teach: func(r *Router) { ownership.teach(r, usualSubscriber) }},
	{name: "others-moved", teach: func(r *Router) { ownership.teach(r, "other"); removal.teach(r, "other") }},
	{name: "overload-ended", teach: func(r *Router) {
		p, then := planOf(r, sbi.OpUplinkSMS, usualSubscriber), time.Now().Add(-time.Hour)
		p.NoteOverload(chosen(p), reductionFor(sbi.Scope{}, then), then)
	}},
	{name: "discovery-headers", header: sbi.Header{
		{Name: sbi.HeaderDiscoveryNFType, Value: "SMSF"}, {Name: sbi.HeaderDiscoveryServiceNames, Value: "nsmsf-sms"}, {Name: sbi.HeaderDiscoverySetID, Value: "set"},
	}},
	{name: "target", header: sbi.Header{targeting("http://smsf1.test")}},
	{name: "open5gs-configured", header: fromOpen5GS("http://smsf1.test")},
	{name: "open5gs-unknown", header: fromOpen5GS("http://127.0.0.12:7777")},
	{name: "open5gs-discovered", header: fromOpen5GS("http://127.0.0.12:7777"), teach: func(r *Router) {
		spec := Spec{ID: sbi.ProducerID{Instance: "i9"}, NFType: sbi.NFTypeSMSF, Root: sbi.APIRoot{Scheme: "http", Authority: "127.0.0.12:7777"}}
		r.bind(r.table.Load(), NewGroup([]Spec{spec}))
	}},
}

func fromOpen5GS(apiRoot string) sbi.Header {
	return sbi.Header{
		targeting(apiRoot), {Name: sbi.HeaderDiscoveryNFType, Value: "SMSF"}, {Name: sbi.HeaderDiscoveryServiceNames, Value: "nsmsf-sms"},
		{Name: sbi.HeaderSenderTimestamp, Value: "Sun, 04 Aug 2019 08:49:37.845 GMT"},
	}
}

// relayer returns routing's share of one relayed request, for one goroutine.
func relayer(r *Router, header sbi.Header) func() {
	req := &sbi.Message{Method: "POST", Path: sbi.OpUplinkSMS.Path(usualSubscriber), Header: slices.Concat(header, sbi.Header{
		{Name: "content-type", Value: sbi.MediaJSON}, {Name: "content-length", Value: "200"}, {Name: "accept", Value: sbi.MediaJSON},
		{Name: "user-agent", Value: "AMF"}, {Name: sbi.HeaderMaxRspTime, Value: "10000"},
	})}
	route, now, p := sbi.Classify(req.Method, req.Path), time.Now(), new(Plan)
	return func() {
		_ = r.Plan(p, req, route, false)
		c, _ := p.Next()
		p.Held(c.Member, sbi.DefaultPriority, now)
		p.Cut(c.Member, loss.Ordinary, now)
		r.Answered(c.Member)
	}
}

func BenchmarkPlan(b *testing.B) {
	for _, usual := range usualRequests {
		b.Run(usual.name, func(b *testing.B) {
			r := routerOf(Options{}, smsf(1, 1), smsf(2, 1), smsf(3, 1))
			if usual.teach != nil {
				usual.teach(r)
			}
			b.ReportAllocs()
			b.RunParallel(func(pb *testing.PB) {
				for relay := relayer(r, usual.header); pb.Next(); {
					relay()
				}
			})
		})
	}
}
