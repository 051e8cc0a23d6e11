package proxy

import (
	"context"
	"time"

	"github.com/sbiproxy/sbiproxy/routing"
)

// plan has the router read the routing headers, once for all attempts.
func plan(x *exchange) stage {
	if problem := x.proxy.router.Plan(&x.plan, x.req, x.route, x.scps > 0); problem != nil {
		return x.refuse(problem.Response())
	}
	x.plan.SetConsumer(x.consumer.name)
	// A request that another node has redirected back here may reach the embedded
	// NF, where its way ends. To relay it again would be a loop.
	if x.looped && !x.plan.EndHere() {
		return x.refuse(loopDetected(x.settings))
	}
	return proceed
}

// selectProducer takes the plan's next choice. Where it has none it asks the
// NRF, and as a last resort leaves the choice to the default next hop.
func selectProducer(x *exchange) stage {
	if x.over() {
		return stageFallBack
	}
	choice, found := x.plan.Next()
	if !found {
		if discoverer := x.proxy.peers.Load().Discoverer; discoverer != nil {
			if query, ok := x.plan.NextQuery(x.req.Header); ok {
				return discover(x, discoverer, query)
			}
		}
		if choice, found = x.plan.Delegate(); !found {
			return stageFallBack
		}
	}
	x.choice = choice
	return proceed
}

func discover(x *exchange, discoverer routing.Discoverer, query routing.Query) stage {
	if group := discoverer.Cached(query); group != nil {
		x.plan.Offer(group)
		return stageSelect
	}
	return askNRF(x, func(ctx context.Context) func() stage {
		group, problem := discoverer.Discover(ctx, query)
		return func() stage {
			if problem == nil {
				x.plan.Offer(group)
			} else if x.failure == nil {
				x.failure = problem
			}
			return stageSelect
		}
	})
}

// askNRF offloads a wait for the NRF. What work returns does not run for a request that is over.
func askNRF(x *exchange, work func(context.Context) (resume func() stage)) stage {
	controller, from := x.proxy.admission, x.consumer.usage
	if !controller.StartLookup(from, x.mps) {
		return x.refuse(x.congested(shedNRFWait, time.Second))
	}
	return x.offload(func(ctx context.Context) func() stage {
		resume := work(ctx)
		controller.EndLookup(from)
		return func() stage {
			if x.over() {
				return stageFallBack
			}
			return resume()
		}
	})
}
