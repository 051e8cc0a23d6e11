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
	// own is set where what ran out is the proxy's, not a producer's.
	own bool
	// body is made once, since a refusal has to be cheaper than a relay.
	body []byte
}

func newShedReason(label, detail string, own bool) *shedReason {
	problem := sbi.Problemf(http.StatusServiceUnavailable, sbi.CauseNFCongestion, "%s", detail)
	return &shedReason{label, own, problem.Response().Body}
}

var (
	shedQueueFull = newShedReason("queue_full", "the producer is at its maxInFlight, and priority.queue is full", true)
	shedEvicted   = newShedReason("evicted", "a request of higher priority took this one's place in the queue", true)
	shedWait      = newShedReason("queue_wait", "the producer stayed at its maxInFlight for longer than a request may wait", false)
	shedHeld      = newShedReason("retry_after", "the producer has asked for a pause with Retry-After", false)
	shedOCI       = newShedReason("oci", "the next hop has asked for fewer requests with 3gpp-Sbi-Oci", false)
	shedBusy      = newShedReason("connections", "every connection to the producer is full", false)
	shedStreams   = newShedReason("streams", "this connection has limits.streams requests open", false)
	shedBuffers   = newShedReason("buffers", "the proxy holds nearly limits.buffers bytes", true)
	shedCPU       = newShedReason("cpu", "the proxy is short of CPU", true)
	shedErrands   = newShedReason("nrf_wait", "too many requests are waiting for the NRF", false)
	shedStopping  = newShedReason("stopping", "the proxy is stopping, and the phone's report could not reach it", false)
)

// shed refuses new work where the proxy's own means run short, the least
// important first.
func (x *exchange) shed() *sbi.Message {
	// An embedded NF's calls finish work that was admitted already.
	if x.spared() || x.consumer.own {
		return nil
	}
	p, from := x.proxy, x.consumer
	switch {
	case from.streams > 0 && from.open.Load() > from.streams:
		return x.congested(shedStreams, time.Second)
	case x.standing() <= loss.Ordinary && p.budget.Used() > p.options.Buffers/4*3:
		return x.congested(shedBuffers, time.Second)
	case p.pressure.cut(x.standing()):
		return x.congested(shedCPU, time.Second)
	}
	if wait := x.settings.rates.wait(from, x.agent, x.now); wait > 0 {
		p.metrics.shed.WithLabelValues("rate_limit", x.class()).Inc()
		problem := sbi.Problemf(http.StatusTooManyRequests, sbi.CauseNFCongestionRisk, "this consumer is over its rate in overload.rateLimits")
		return withRetryAfter(problem.Response(), wait)
	}
	return nil
}

// congested counts and words a refusal for load (TS 29.500 6.4.2.2).
func (x *exchange) congested(reason *shedReason, retryAfter time.Duration) *sbi.Message {
	x.proxy.metrics.shed.WithLabelValues(reason.label, x.class()).Inc()
	if reason.own {
		x.proxy.pressure.refusals.Add(1)
	}
	header := append(make(sbi.Header, 0, 4), sbi.Field{Name: sbi.HeaderContentType, Value: sbi.MediaProblem})
	return withRetryAfter(&sbi.Message{Status: http.StatusServiceUnavailable, Header: header, Body: reason.body}, retryAfter)
}

func withRetryAfter(resp *sbi.Message, wait time.Duration) *sbi.Message {
	resp.Header.Add(sbi.HeaderRetryAfter, strconv.Itoa(int((wait+time.Second-1)/time.Second)))
	return resp
}
