package nrf

import (
	"context"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

// BenchmarkCachedDiscovery is routing's share of a request whose producers the NRF has named before.
func BenchmarkCachedDiscovery(b *testing.B) {
	c := New(Options{Outgoing: answering(searchResult(udm(1, ""), udm(2, ""), udm(3, "")))})
	defer c.Close()
	c.polls.Store(true)
	router := routing.New(routing.Options{NewLink: func(routing.Spec) routing.Link { return nil }})
	defer router.Close()
	req := &sbi.Message{Method: "GET", Path: "/nudm-sdm/v2/imsi-001010000000001/am-data", Header: header(
		"+target-nf-type", "UDM", "+service-names", "nudm-sdm", "+snssais", `[{"sst":1,"sd":"000001"}]`,
		"accept", sbi.MediaJSON, "user-agent", "AMF", sbi.HeaderMaxRspTime, "10000",
	)}
	route := sbi.Classify(req.Method, req.Path)
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		for p := new(routing.Plan); pb.Next(); {
			_ = router.Plan(p, req, route, false)
			p.Next()
			q, _ := p.NextQuery(req.Header)
			group := c.Cached(q)
			if group == nil {
				group, _ = c.Discover(context.Background(), q)
			}
			p.Offer(group)
			if _, found := p.Next(); !found {
				b.Error("no producer is found")
			}
		}
	})
}

func BenchmarkVerifiedToken(b *testing.B) {
	v, a := macVerifier(), delegated(1)
	a.Authorization = "Bearer " + macToken("s", 0)
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if v.Check(a) != nil {
				b.Error("the token is refused")
			}
		}
	})
}
