package bench

import (
	"context"
	"fmt"
	"testing"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/routing"
)

type unconnected struct{}

func (unconnected) Probe(context.Context) error { return nil }
func (unconnected) Retire()                     {}

// BenchmarkSelection classifies a sendsms and picks its instance.
func BenchmarkSelection(b *testing.B) {
	for _, c := range []struct{ instances, capacities int }{{2, 1}, {100, 1}, {100, 4}} {
		b.Run(fmt.Sprintf("instances=%d/capacities=%d", c.instances, c.capacities), func(b *testing.B) {
			var config routing.Config
			for n := range c.instances {
				config.Instances = append(config.Instances, routing.Spec{
					ID: sbi.ProducerID{Instance: fmt.Sprint(n), Set: "set1"}, NFType: sbi.NFTypeSMSF, Capacity: 1 + n%c.capacities,
				})
			}
			router := routing.New(routing.Options{NewLink: func(routing.Spec) routing.Link { return unconnected{} }})
			defer router.Close()
			router.Configure(config)
			requests := make([]sbi.Message, 1000)
			for n := range requests {
				requests[n] = sbi.Message{Method: "POST", Path: sbi.OpUplinkSMS.Path(fmt.Sprintf("imsi-00101%010d", n))}
			}
			var plan routing.Plan
			b.ReportAllocs()
			for n := 0; b.Loop(); n++ {
				req := &requests[n%len(requests)]
				problem := router.Plan(&plan, req, sbi.Classify(req.Method, req.Path), false)
				if _, ok := plan.Next(); problem != nil || !ok {
					b.Fatal("no instance was chosen")
				}
			}
		})
	}
}
