package proxy

import (
	"net/http"
	"strconv"
	"time"

	"github.com/sbiproxy/sbiproxy/codec/sbi"
	"github.com/sbiproxy/sbiproxy/internal/base/loss"
)

// shedReason is why a request was refused for load: a label, and its words.
type shedReason struct {
	label string
	// own is set where what ran out is the proxy's, and not a producer's share of it.
	own bool
	// body is made once, since a refusal has to be cheaper than a relay.
	body []byte
}

func newShedReason(label, detail string, own bool) *shedReason {
	problem := sbi.Problemf(http.StatusServiceUnavailable, sbi.CauseNFCongestion, "%s", detail)
	return &shedReason{label, own, problem.Response().Body}
}

var (
	shedQueueFull = newShedReason("queue_full", "the producer is at its maxInFlight, and priority.queue is full", false)
	shedEvicted   = newShedReason("evicted", "a request of higher priority, or of a peer with less queued, took this one's place in the queue", false)
	shedWait      = newShedReason("queue_wait", "the producer stayed at its maxInFlight for longer than a request may wait", false)
	shedHeld      = newShedReason("retry_after", "the producer has asked for a pause with Retry-After", false)
	shedOCI       = newShedReason("oci", "the next hop has asked for fewer requests with 3gpp-Sbi-Oci", false)
	shedBusy      = newShedReason("connections", "every connection to the producer is full", false)
	shedStreams   = newShedReason("streams", "this connection has limits.streams requests open", false)
	shedBuffers   = newShedReason("buffers", "the proxy holds nearly limits.buffers bytes", true)
	shedShare     = newShedReason("buffers", "the requests that wait for this producer hold its share of limits.buffers", false)
	shedCPU       = newShedReason("cpu", "the proxy is short of CPU", true)
	shedNRFWait   = newShedReason("nrf_wait", "too many requests are waiting for the NRF", false)
	shedStopping  = newShedReason("stopping", "the proxy is stopping, and the phone's report could not reach it", false)
)

// shed refuses new work where the proxy's own means run short, the least
// important first.
func shed(x *exchange) stage {
	// An embedded NF's calls finish work that was admitted already.
	if x.spared() || x.consumer.own {
		return proceed
	}
	from, tier := x.consumer, x.tier()
	switch {
	case from.overStreams(from.queued.Load()):
		return x.refuse(x.congested(shedStreams, time.Second))
	case tier <= loss.Ordinary && x.proxy.admission.OutOfBuffers(tier):
		return x.refuse(x.congested(shedBuffers, time.Second))
	case from.usage.Cut(tier):
		return x.refuse(x.congested(shedCPU, time.Second))
	}
	if wait := x.overRate(); wait > 0 {
		x.proxy.metrics.shed.WithLabelValues("rate_limit", x.class()).Inc()
		problem := sbi.Problemf(http.StatusTooManyRequests, sbi.CauseNFCongestionRisk, "this consumer is over its rate in overload.rateLimits")
		return x.refuse(withRetryAfter(problem.Response(), wait))
	}
	return proceed
}

// overRate returns how long the consumer has to wait, by the first rate limit that matches it.
func (in *inbound) overRate() time.Duration {
	for i := range in.settings.Overload.RateLimits {
		if rule := &in.settings.Overload.RateLimits[i]; rule.Consumers.include(in.consumer, in.agent) {
			return in.settings.rates.Take(i, in.consumer.name, rule.Rate, rule.Burst, in.arrival)
		}
	}
	return 0
}

// congested counts and words a refusal for load (TS 29.500 6.4.2.2).
func (in *inbound) congested(reason *shedReason, retryAfter time.Duration) *sbi.Message {
	in.metrics().shed.WithLabelValues(reason.label, in.class()).Inc()
	if reason.own {
		in.consumer.usage.Refused()
	}
	header := append(make(sbi.Header, 0, 4), sbi.Field{Name: sbi.HeaderContentType, Value: sbi.MediaProblem})
	return withRetryAfter(&sbi.Message{Status: http.StatusServiceUnavailable, Header: header, Body: reason.body}, retryAfter)
}

func withRetryAfter(resp *sbi.Message, wait time.Duration) *sbi.Message {
	resp.Header.Add(sbi.HeaderRetryAfter, strconv.Itoa(int((wait+time.Second-1)/time.Second)))
	return resp
}
